"""Running unattended: the journal and the console, messages, drift, and the disk."""
