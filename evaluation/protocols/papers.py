"""Each paper's own selection, splits and published metrics.

These protocols are the papers', leaks included: all but Alam's split by recording, so that one person
may be on both sides. One series of Electronics splits by piece, so that even a recording is.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from pcgflow.evaluation.protocols.folds import Fold, divide, equal_parts, hold_out
from pcgflow.evaluation.protocols.pieces import cut_into_pieces
from pcgflow.evaluation.protocols.variants import Variant
from pcgflow.features.params import FrontEnd

Published = dict[tuple[str, str], dict[str, float | None]]
"""By architecture and series, the value of each metric. One without a value is still shown."""

BY_PIECE = "60/20/20 by piece (leaks)"


@dataclass(frozen=True)
class Paper:
    """Describes one paper's experiment: its data, its folds and the metrics that it reports."""

    task: str
    corpora: tuple[str, ...]
    folds: Callable[[pd.DataFrame, int], list[Fold]]
    published: Published
    variants: dict[str, Variant] = field(default_factory=dict)
    """Those of the architectures in `published` that params.yaml has no recipe for."""
    repeats: int = 1
    """How often the whole protocol runs, each time with the next seed."""
    first_fold_only: tuple[str, ...] = ()
    """The architectures that are trained on the first fold alone."""
    sweeps_unsure: bool = False
    """Whether the paper gives its accuracy at several grades of confidence, and its metrics by source."""
    by_quality: bool = False
    """Whether it gives its recalls by the quality of the signal."""


def _draw(rows: pd.DataFrame, positive: int, normal: int, seed: int) -> pd.DataFrame:
    """Return so many of each class, with the sources in the proportions that the class has."""
    drawn = []
    for label, count in ((True, positive), (False, normal)):
        of_class = rows[rows["label"] == label].sample(frac=1, random_state=seed)
        by_source = of_class.groupby("source")
        quantile_in_source = (by_source.cumcount() + 0.5) / by_source["id"].transform("size")
        drawn.append(of_class.loc[quantile_in_source.sort_values(kind="stable").index[:count]])
    return pd.concat(drawn)


def _megalmani(rows: pd.DataFrame, seed: int) -> list[Fold]:
    rows = rows[rows["seconds"] > 10]
    test = _draw(rows, positive=116, normal=123, seed=seed)
    val = _draw(rows.drop(test.index), positive=136, normal=116, seed=seed)
    train = rows.drop(test.index).drop(val.index)
    return [Fold("hold-out", 1, train, val, test)]


def _electronics(rows: pd.DataFrame, seed: int) -> list[Fold]:
    """The paper keeps 2,000 recordings of source e without saying which; these are the same in every repeat.

    Its Table 1 divides recordings. The second series divides their pieces of 5 s instead, to see what a leak would add.
    """
    from_e = rows["source"] == "physionet2016-e"
    rows = pd.concat([rows[~from_e], _draw(rows[from_e], positive=124, normal=1876, seed=0)])
    units = {"60/20/20": rows, BY_PIECE: cut_into_pieces(rows, seconds=5)}
    shares = {"train": 0.6, "val": 0.2, "test": 0.2}
    return [Fold(series, 1, *divide(divided, shares, seed)) for series, divided in units.items()]


def _alam(rows: pd.DataFrame, seed: int) -> list[Fold]:
    rows = rows[rows["seconds"] >= 2]
    parts = equal_parts(rows, 5, seed, "group")
    return [hold_out("5-fold", i + 1, rows, test, seed, "group") for i, test in enumerate(parts)]


def _nilanon(rows: pd.DataFrame, seed: int) -> list[Fold]:
    """Series A is five folds. B1 to B3 test on whole sources that training never sees, and on 30% of the others."""
    folds = []
    parts = equal_parts(rows, 5, seed, "id", "poor_quality")
    for i, test in enumerate(parts):
        val = parts[i - 1]
        train = rows.drop(val.index).drop(test.index)
        folds.append(Fold("A", i + 1, train, val, test))

    source_a = rows[rows["source"] == "physionet2016-a"]
    source_f = rows[rows["source"] == "physionet2016-f"]
    others = rows.drop(source_a.index).drop(source_f.index)
    _, others_tested = divide(others, {"train": 0.7, "test": 0.3}, seed)
    unseen_sources = {"B1": [source_f], "B2": [source_a], "B3": [source_a, source_f]}
    for series, unseen in unseen_sources.items():
        folds.append(hold_out(series, 1, rows, pd.concat([others_tested, *unseen]), seed))
    return folds


def _rashid(rows: pd.DataFrame, seed: int) -> list[Fold]:
    """The paper uses the 3,153 recordings with reference states; a tenth of them, half positive, in each test set."""
    has_known_person = rows["group"] != rows["id"]
    rows = rows[has_known_person]
    per_class = round(len(rows) / 20)
    fold_count = 4
    folds = []
    for i in range(fold_count):
        test = _draw(rows, positive=per_class, normal=per_class, seed=fold_count * seed + i)
        folds.append(hold_out("90/10", i + 1, rows, test, seed))
    return folds


_MEGALMANI_CHUNKS = {
    **{f"mfcc_cnn_lstm_{s}s": Variant("mfcc_cnn_lstm", cut={"seconds": s}) for s in (2, 4, 6, 10)},
    "raw_cnn_lstm_2s": Variant("raw_cnn_lstm", cut={"seconds": 2, "hop_seconds": 2}),
    **{f"raw_cnn_lstm_{s}s": Variant("raw_cnn_lstm", cut={"seconds": s}) for s in (4, 6, 8)},
}
_MEGALMANI_VARIANTS = _MEGALMANI_CHUNKS | {f"raw_cnn_lstm_kernel{k}": Variant("raw_cnn_lstm") for k in (10, 20, 40)}

# The paper's validation chunks are half of each class, so their accuracy is our MAcc.
_MEGALMANI_METRICS: Published = {
    ("mfcc_cnn_lstm", "hold-out"): {
        "accuracy": 0.932, "weighted_f1": 0.932, "sensitivity": 0.969, "specificity": 0.894,
        "accuracy_sure_at_0.10": 0.942, "accuracy_sure_at_0.15": 0.942,
        "accuracy_sure_at_0.20": 0.946, "accuracy_sure_at_0.25": 0.945,
        "weighted_f1_a": 0.878, "weighted_f1_c": 1, "weighted_f1_d": 0.533,
        "weighted_f1_e": 0.979, "weighted_f1_f": 0.840, "val_chunk_macc": None,
    },
    ("raw_cnn_lstm", "hold-out"): {
        "accuracy": 0.916, "weighted_f1": 0.916, "sensitivity": 0.943, "specificity": 0.888,
        "accuracy_sure_at_0.10": 0.929, "accuracy_sure_at_0.15": 0.937,
        "accuracy_sure_at_0.20": 0.945, "accuracy_sure_at_0.25": 0.954,
        "weighted_f1_a": 0.862, "weighted_f1_c": 1, "weighted_f1_d": 0.533,
        "weighted_f1_e": 0.966, "weighted_f1_f": 0.714, "val_chunk_macc": 0.909,
    },
    ("raw_cnn_lstm_tuned", "hold-out"): {
        "accuracy": 0.916, "weighted_f1": 0.916, "sensitivity": 0.943, "specificity": 0.888,
    },
    ("band_cnn_boost", "hold-out"): {
        "accuracy": 0.916, "weighted_f1": 0.919, "sensitivity": 0.927, "specificity": 0.905,
        "weighted_f1_a": 0.876, "weighted_f1_c": 1, "weighted_f1_d": 0.533,
        "weighted_f1_e": 0.965, "weighted_f1_f": 0.595,
    },
    ("raw_cnn_lstm_kernel10", "hold-out"): {"val_chunk_macc": 0.804, "accuracy": None},
    ("raw_cnn_lstm_kernel20", "hold-out"): {"val_chunk_macc": 0.893, "accuracy": None},
    ("raw_cnn_lstm_kernel40", "hold-out"): {"val_chunk_macc": 0.892, "accuracy": None},
    **{(name, "hold-out"): {"val_chunk_macc": None, "accuracy": None} for name in _MEGALMANI_CHUNKS},
}  # fmt: skip

_ELECTRONICS_VARIANTS = {"framed_cnn_lstm_keras_norm": Variant("framed_cnn_lstm")}

# These are Table 5's. With a fifth of the recordings abnormal, its F1 can only be that of the normal class.
# The paper does not say whether it scores recordings or pieces, so the pieces' AUROC and MAcc are shown too.
_NET_3: dict[str, float | None] = {
    "auroc": 0.92, "macc": 0.86, "sensitivity": 0.87, "specificity": 0.82, "normal_f1": 0.91,
    "chunk_auroc": 0.92, "chunk_macc": 0.86,
}  # fmt: skip
_ELECTRONICS_METRICS: Published = {
    ("framed_cnn_lstm", "60/20/20"): _NET_3,
    ("framed_cnn_lstm", BY_PIECE): _NET_3,
    ("framed_cnn_lstm_keras_norm", "60/20/20"): _NET_3,
    ("framed_cnn_lstm_unweighted", "60/20/20"): {"auroc": 0.88},
    ("raw_cnn", "60/20/20"): {"auroc": 0.87},
    ("raw_lstm", "60/20/20"): {"auroc": 0.74},
    ("framed_lstm", "60/20/20"): {"auroc": 0.74},
}

_ALAM_VARIANTS = {"parallel_cnn_bilstm_dense256": Variant("parallel_cnn_bilstm")}

# Alam's "sensitivity" is the recall of normal, which is our specificity.
_PARALLEL: dict[str, float | None] = {"chunk_specificity": 0.961, "chunk_sensitivity": 1, "chunk_normal_f1": 0.980}
_ALAM_METRICS: Published = {
    ("parallel_cnn_bilstm", "5-fold"): _PARALLEL,
    ("parallel_cnn_bilstm_dense256", "5-fold"): _PARALLEL,
    ("spectrogram_cnn", "5-fold"): {"chunk_specificity": 0.870, "chunk_sensitivity": 1, "chunk_normal_f1": 0.931},
    ("mfcc_bilstm", "5-fold"): {"chunk_specificity": 0.971, "chunk_sensitivity": 0.855, "chunk_normal_f1": 0.984},
}

_NILANON_MFCC = {"nilanon_mfcc": FrontEnd(frames="mfcc", window=50, hop=20, fft=64)}
_NILANON_VARIANTS = {
    f"{features}_{family}": Variant(f"{like}_{family}", stores=_NILANON_MFCC)
    for features, like in (("mfcc", "psd"), ("mean_mfcc", "energy"))
    for family in ("logistic", "svm", "forest")
}

# The paper gives only the best of each classic family, so its value stands beside every variant.
_NILANON_METRICS: Published = {
    ("psd_cnn", "A"): {
        "macc": 0.885, "sensitivity": 0.810, "specificity": 0.960,
        "sensitivity_good": 0.82, "sensitivity_poor": 0.73, "specificity_good": 0.97, "specificity_poor": 0.90,
    },
    ("psd_cnn", "B1"): {"macc": 0.843},
    ("psd_cnn", "B2"): {"macc": 0.772},
    ("psd_cnn", "B3"): {"macc": 0.683},
    ("psd_logistic", "A"): {"macc": 0.699},
    ("energy_logistic", "A"): {"macc": 0.699},
    ("psd_svm", "A"): {"macc": 0.829},
    ("energy_svm", "A"): {"macc": 0.829},
    ("psd_svm_linear", "A"): {"macc": 0.829},
    ("energy_svm_linear", "A"): {"macc": 0.829},
    ("psd_svm_poly", "A"): {"macc": 0.829},
    ("energy_svm_poly", "A"): {"macc": 0.829},
    ("psd_forest", "A"): {"macc": 0.686},
    ("energy_forest", "A"): {"macc": 0.686},
    ("mfcc_logistic", "A"): {"macc": 0.699},
    ("mean_mfcc_logistic", "A"): {"macc": 0.699},
    ("mfcc_svm", "A"): {"macc": 0.829},
    ("mean_mfcc_svm", "A"): {"macc": 0.829},
    ("mfcc_forest", "A"): {"macc": 0.686},
    ("mean_mfcc_forest", "A"): {"macc": 0.686},
    ("psd_logistic", "B1"): {"macc": 0.809},
    ("psd_logistic", "B2"): {"macc": 0.667},
    ("psd_logistic", "B3"): {"macc": 0.703},
    ("psd_svm", "B1"): {"macc": 0.730},
    ("psd_svm", "B2"): {"macc": 0.731},
    ("psd_svm", "B3"): {"macc": 0.715},
}  # fmt: skip

_RASHID_METRICS: Published = {
    ("dual_stream", "90/10"): {"macc": 0.871, "sensitivity": 0.824, "specificity": 0.918, "chunk_macc": 0.848},
    ("dual_stream_no_attention", "90/10"): {"chunk_macc": 0.845},
    ("conv_stream", "90/10"): {"chunk_macc": 0.829},
    ("gru_stream_mfcc", "90/10"): {"chunk_macc": 0.817},
    ("gru_stream_raw", "90/10"): {"chunk_macc": 0.605},
}
_RASHID_ABLATIONS = ("dual_stream_no_attention", "conv_stream", "gru_stream_mfcc", "gru_stream_raw")

_PHYSIONET = ("physionet2016",)

PAPERS = {
    "megalmani": Paper("abnormal", _PHYSIONET, _megalmani, _MEGALMANI_METRICS, _MEGALMANI_VARIANTS, sweeps_unsure=True),
    "electronics": Paper("abnormal", _PHYSIONET, _electronics, _ELECTRONICS_METRICS, _ELECTRONICS_VARIANTS, repeats=10),
    "alam": Paper("murmur", ("physionet2016", "pascal", "michigan"), _alam, _ALAM_METRICS, _ALAM_VARIANTS),
    "nilanon": Paper("abnormal", _PHYSIONET, _nilanon, _NILANON_METRICS, _NILANON_VARIANTS, by_quality=True),
    "rashid": Paper("abnormal", _PHYSIONET, _rashid, _RASHID_METRICS, first_fold_only=_RASHID_ABLATIONS),
}
