"""Springer's hidden semi-Markov segmenter: S1, systole, S2 and diastole."""
