# Rest against mental arithmetic. The recordings are already filtered.
name: eegmat
fit_range: [1.0, 40.0]
