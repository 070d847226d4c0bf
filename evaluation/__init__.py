"""Metrics, protocols, the promotion rule and the report."""
