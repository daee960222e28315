# The published bank of Chebyshev and Remez filters.
name: npa_paper
filter: paper
