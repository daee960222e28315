# Any BIDS data set. Classes come from data.events, or per recording from `label`.
name: bids
task: null
datatype: null # eeg, ieeg or meg; by default the first that the set has
column: trial_type # of events.tsv
label: null # task, session, run, or a column of participants.tsv
labels: null # renames those values, and leaves out the others
