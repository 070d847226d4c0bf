"""What every part needs. Nothing here knows of hearts."""
