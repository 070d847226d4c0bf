"""Finding audio files, and decoding them to one channel at one rate."""
