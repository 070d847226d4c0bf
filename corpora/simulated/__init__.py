"""Generated heart sounds and other sounds."""
