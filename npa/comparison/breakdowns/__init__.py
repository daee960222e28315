"""A section taken apart: by setting, study size, site, part of the signal, or subject."""
