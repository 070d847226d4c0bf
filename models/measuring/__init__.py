"""Describing a recording in the terms of auscultation."""
