"""All that speaks to MLflow: tracking, registered versions and their aliases."""
