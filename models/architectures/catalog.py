"""The table of architectures. It names classes without importing them, so reading it needs no torch.

Saved weights mean something only to the code that they were trained with. So an architecture is a list of
revisions, from 1 on. A change to what it computes is a new class at the end of that list, and the old classes stay.
"""

from typing import NamedTuple

from pcgflow.common.errors import PcgflowError


class Architecture(NamedTuple):
    """One revision of an architecture."""

    module: str
    network: str
    smallest: tuple[tuple[int, int], ...]
    """Per input, the fewest frames and values per frame that the layers can take."""
    takes_phases: bool = False
    """Whether `forward` takes any number of log-mel frames, and then the phases of an auxiliary target."""
    has_graph: bool = False
    """Whether it is saved with an ONNX graph, which predicts without torch."""
    has_features: bool = False
    """Whether a logistic regression on the `features` of its graph can become part of it."""
    has_trees: bool = False
    """Whether its answer moves in steps, so that another machine's rounding can change it by more than a little."""
    is_classic: bool = False
    """Whether scikit-learn fits it at once."""


_ANY = ((1, 1),)
CUSTOM = Architecture("custom", "CustomNetwork", _ANY, has_graph=True)
"""A custom network, with any number of inputs."""
_PCGNET = [
    Architecture("pcgnet", "Pcgnet", _ANY, takes_phases=True, has_graph=True),
    Architecture("pcgnet", "Pcgnet2", _ANY, takes_phases=True, has_graph=True, has_features=True),
]

ARCHITECTURES = {
    "pcgnet": _PCGNET,
    "pcgnet_finetuned": _PCGNET,
    "pcgnet_linear": _PCGNET,
    "mfcc_cnn_lstm": [Architecture("megalmani", "MfccCnnLstm", ((29, 1),))],
    "raw_cnn_lstm": [Architecture("megalmani", "RawCnnLstm", ((405, 1),))],
    "raw_cnn": [Architecture("electronics", "RawCnn", ((299, 1),))],
    "raw_lstm": [Architecture("electronics", "RawLstm", _ANY)],
    "framed_lstm": [Architecture("electronics", "FramedLstm", ((100, 1),))],
    "framed_cnn_lstm": [Architecture("electronics", "FramedCnnLstm", ((100, 1),))],
    "framed_cnn_lstm_unweighted": [Architecture("electronics", "FramedCnnLstm", ((100, 1),))],
    "parallel_cnn_bilstm": [Architecture("alam", "ParallelCnnBilstm", ((18, 18), (1, 1)))],
    "spectrogram_cnn": [Architecture("alam", "SpectrogramCnn", ((18, 18),))],
    "mfcc_bilstm": [Architecture("alam", "MfccBilstm", _ANY)],
    "psd_cnn": [Architecture("nilanon", "PsdCnn", ((17, 17),))],
    "psd_logistic": [Architecture("nilanon", "PsdLogistic", _ANY, is_classic=True)],
    "psd_svm": [Architecture("nilanon", "PsdSvm", _ANY, is_classic=True)],
    "psd_svm_linear": [Architecture("nilanon", "PsdSvmLinear", _ANY, is_classic=True)],
    "psd_svm_poly": [Architecture("nilanon", "PsdSvmPoly", _ANY, is_classic=True)],
    "psd_forest": [Architecture("nilanon", "PsdForest", _ANY, has_trees=True, is_classic=True)],
    "energy_logistic": [Architecture("nilanon", "EnergyLogistic", _ANY, is_classic=True)],
    "energy_svm": [Architecture("nilanon", "EnergySvm", _ANY, is_classic=True)],
    "energy_svm_linear": [Architecture("nilanon", "EnergySvmLinear", _ANY, is_classic=True)],
    "energy_svm_poly": [Architecture("nilanon", "EnergySvmPoly", _ANY, is_classic=True)],
    "energy_forest": [Architecture("nilanon", "EnergyForest", _ANY, has_trees=True, is_classic=True)],
    "dual_stream": [Architecture("rashid", "DualStream", ((213, 1), (1, 1)))],
    "dual_stream_no_attention": [Architecture("rashid", "DualStreamNoAttention", ((213, 1), (1, 1)))],
    "conv_stream": [Architecture("rashid", "ConvStream", ((213, 1),))],
    "gru_stream_mfcc": [Architecture("rashid", "GruStream", _ANY)],
    "gru_stream_raw": [Architecture("rashid", "GruStream", _ANY)],
    "band_cnn_boost": [Architecture("potes", "BandCnnBoost", ((16, 1), (1, 1)), has_trees=True)],
}

VARIANT_NETWORKS = {
    "raw_cnn_lstm_kernel10": Architecture("megalmani", "RawCnnLstmKernel10", ((385, 1),)),
    "raw_cnn_lstm_kernel20": Architecture("megalmani", "RawCnnLstmKernel20", ((395, 1),)),
    "raw_cnn_lstm_kernel40": Architecture("megalmani", "RawCnnLstmKernel40", ((415, 1),)),
    "framed_cnn_lstm_keras_norm": Architecture("electronics", "FramedCnnLstmKerasNorm", ((100, 1),)),
    "parallel_cnn_bilstm_dense256": Architecture("alam", "ParallelCnnBilstmDense256", ((18, 18), (1, 1))),
}
"""Only `reproduce` trains these. It saves no weights, so they have no revisions."""


def find_architecture(name: str, revision: int | None = None) -> Architecture:
    """Return a revision of an architecture, by default the newest."""
    if name in VARIANT_NETWORKS:
        return VARIANT_NETWORKS[name]
    if name not in ARCHITECTURES:
        raise PcgflowError(f"This pcgflow has no architecture {name}; upgrade pcgflow.")
    revisions = ARCHITECTURES[name]
    if revision is None:
        return revisions[-1]
    if revision > len(revisions):
        raise PcgflowError(f"This pcgflow has no revision {revision} of {name}; upgrade pcgflow.")
    return revisions[revision - 1]
