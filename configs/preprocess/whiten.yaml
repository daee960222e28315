# The inverse of the fitted background.
name: whiten
filter: whiten
