"""Every setting with its default, and their composition from the YAML files. Light to import."""
