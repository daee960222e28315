# Any braindecode model takes one file like this. Keys that npa does not know go to its constructor.
name: eegnet
_target_: braindecode.models.EEGNet
drop_prob: 0.25
lr: 0.003
