"""What a study is, from the headers alone: its channels, windows, classes and folds."""
