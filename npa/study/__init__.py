"""One run: its plan, its folds, its folder and its predictions."""
