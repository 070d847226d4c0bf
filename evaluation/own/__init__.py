"""Scoring a model on a folder of labelled recordings, and adapting it to them, without a workspace."""
