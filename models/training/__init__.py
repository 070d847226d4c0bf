"""From a plan and labelled recordings to a trained model."""
