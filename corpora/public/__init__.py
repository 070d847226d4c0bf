"""The public corpora, one file each, and their download."""
