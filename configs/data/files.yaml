# Your own recordings: data.root is a CSV manifest of path, subject and label or events.
name: files
window: null # a whole trial where the recordings are trials, and otherwise 2 s
tmin: null # its start, and otherwise 0
balance: null # all of a scored night, and otherwise equal amounts
