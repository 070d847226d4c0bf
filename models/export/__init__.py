"""A whole model as one ONNX graph, from samples to the probability.

Each file is the twin of the NumPy code that it names, and shares its constants. Tests hold the two together.
"""
