"""A workspace on disk: its paths and parameters, and how it is made and upgraded."""
