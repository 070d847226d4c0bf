"""The saved model, and the way from audio to its answer."""
