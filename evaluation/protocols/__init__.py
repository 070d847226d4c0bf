"""Ways to divide recordings into folds: our own, and the papers'."""
