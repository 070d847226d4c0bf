"""Training the network that segments, and that screens out what is no heartbeat or a poor recording of one."""
