"""Audio in: the corpora, their download, the manifest, the splits and the simulator."""
