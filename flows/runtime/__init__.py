"""What the flows run on: Prefect's server, the forks of the stages, and the workers."""
