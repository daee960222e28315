# Hold out one value of a column at a time: a clinic, a device or a data set. folds.by names the column.
name: site
