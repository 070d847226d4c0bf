"""A team's own recordings: folders and label tables."""
