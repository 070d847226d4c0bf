"""The public names of `pcgflow`. The commands call these too."""
