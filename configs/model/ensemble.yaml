# The mean of the members' probabilities. A member is any other model; set one to null to leave it out.
defaults:
  - tangent@members.tangent
  - lstm@members.lstm
  - _self_
name: ensemble
