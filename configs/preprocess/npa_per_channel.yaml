# One fit and one kernel per channel.
name: npa_per_channel
per_channel: true
