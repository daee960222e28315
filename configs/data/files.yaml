# Your own recordings: data.root is a CSV manifest of path, subject and label or events.
name: files
