"""Conditioning, segmentation, chunking and spectra, and the Parquet stores that hold them."""
