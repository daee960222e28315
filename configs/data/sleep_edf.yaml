# Five stages in pages of 30 s. Stages 3 and 4 are one, and movement and unscored pages are left out.
name: sleep_edf
study: cassette # or telemetry, whose subjects are other people
sfreq: 100
window: 30.0
blocks: true
balance: all # a cut to the rarest stage would leave next to nothing
trim: # half an hour of the day at either end, as is usual
  W: 1800.0
