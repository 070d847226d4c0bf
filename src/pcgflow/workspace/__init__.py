"""A workspace on disk: its paths and parameters, its DVC and git, and how it is made and upgraded."""
