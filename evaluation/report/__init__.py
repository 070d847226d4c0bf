"""The files in `reports/`."""
