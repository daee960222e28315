# Fitted to Welch's spectrum instead of the multitaper one.
name: npa_welch
psd: welch
