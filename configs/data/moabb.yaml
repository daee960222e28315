# Any set of MOABB's catalogue, as in data.dataset=BNCI2014_001. Needs the extra `moabb`.
name: moabb
dataset: null
arguments: {} # for its class
window: null # by default its trial interval; tmin counts from the start of that
