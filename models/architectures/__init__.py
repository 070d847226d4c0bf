"""The networks and classic models: pcgnet, one file per paper, and their catalog."""
