"""Thin Prefect flows, and everything else that knows Prefect, DVC or MLflow."""
