"""Each paper's own selection, splits and published metrics.

These protocols are the papers', leaks included: all but Alam's split by recording, so that one person
may be on both sides.
"""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from pcgflow.evaluation.protocols.folds import Fold, divide, equal_parts, hold_out

Published = dict[tuple[str, str], dict[str, float]]
"""By architecture and series, the value of each metric."""


@dataclass(frozen=True)
class Paper:
    """Describes one paper's experiment: its data, its folds and the metrics that it reports."""

    task: str
    corpora: tuple[str, ...]
    folds: Callable[[pd.DataFrame, int], list[Fold]]
    published: Published
    repeats: int = 1
    """How often the whole protocol runs, each time with the next seed."""
    first_fold_only: tuple[str, ...] = ()
    """The architectures that are trained on the first fold alone."""
    sweeps_unsure: bool = False
    """Whether the paper gives its accuracy at several grades of confidence, and its metrics by source."""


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
    """The paper keeps 2,000 recordings of source e without saying which; these are the same in every repeat."""
    from_e = rows["source"] == "physionet2016-e"
    rows = pd.concat([rows[~from_e], _draw(rows[from_e], positive=124, normal=1876, seed=0)])
    train, val, test = divide(rows, {"train": 0.6, "val": 0.2, "test": 0.2}, seed)
    return [Fold("60/20/20", 1, train, val, test)]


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


_MEGALMANI_METRICS: Published = {
    ("mfcc_cnn_lstm", "hold-out"): {
        "accuracy": 0.932, "weighted_f1": 0.932, "sensitivity": 0.969, "specificity": 0.894,
        "accuracy_sure_at_0.10": 0.942, "accuracy_sure_at_0.15": 0.942,
        "accuracy_sure_at_0.20": 0.946, "accuracy_sure_at_0.25": 0.945,
        "weighted_f1_a": 0.878, "weighted_f1_c": 1, "weighted_f1_d": 0.533,
        "weighted_f1_e": 0.979, "weighted_f1_f": 0.840,
    },
    ("raw_cnn_lstm", "hold-out"): {
        "accuracy": 0.916, "weighted_f1": 0.916, "sensitivity": 0.943, "specificity": 0.888,
        "accuracy_sure_at_0.10": 0.929, "accuracy_sure_at_0.15": 0.937,
        "accuracy_sure_at_0.20": 0.945, "accuracy_sure_at_0.25": 0.954,
        "weighted_f1_a": 0.862, "weighted_f1_c": 1, "weighted_f1_d": 0.533,
        "weighted_f1_e": 0.966, "weighted_f1_f": 0.714,
    },
    ("raw_cnn_lstm_tuned", "hold-out"): {
        "accuracy": 0.916, "weighted_f1": 0.916, "sensitivity": 0.943, "specificity": 0.888,
    },
    ("band_cnn_boost", "hold-out"): {
        "accuracy": 0.916, "weighted_f1": 0.919, "sensitivity": 0.927, "specificity": 0.905,
    },
}  # fmt: skip

_ELECTRONICS_METRICS: Published = {
    ("framed_cnn_lstm", "60/20/20"): {"auroc": 0.92, "macc": 0.86},
    ("framed_cnn_lstm_unweighted", "60/20/20"): {"auroc": 0.88},
    ("raw_cnn", "60/20/20"): {"auroc": 0.87},
    ("raw_lstm", "60/20/20"): {"auroc": 0.74},
    ("framed_lstm", "60/20/20"): {"auroc": 0.74},
}

# Alam's "sensitivity" is the recall of normal, which is our specificity.
_ALAM_METRICS: Published = {
    ("parallel_cnn_bilstm", "5-fold"): {"chunk_specificity": 0.961, "chunk_sensitivity": 1, "chunk_normal_f1": 0.980},
    ("spectrogram_cnn", "5-fold"): {"chunk_specificity": 0.870, "chunk_sensitivity": 1, "chunk_normal_f1": 0.931},
    ("mfcc_bilstm", "5-fold"): {"chunk_specificity": 0.971, "chunk_sensitivity": 0.855, "chunk_normal_f1": 0.984},
}

# The paper gives only the best of each classic family, so its value stands beside every variant.
_NILANON_METRICS: Published = {
    ("psd_cnn", "A"): {"macc": 0.885, "sensitivity": 0.810, "specificity": 0.960},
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
    ("psd_logistic", "B1"): {"macc": 0.809},
    ("psd_logistic", "B2"): {"macc": 0.667},
    ("psd_logistic", "B3"): {"macc": 0.703},
    ("psd_svm", "B1"): {"macc": 0.730},
    ("psd_svm", "B2"): {"macc": 0.731},
    ("psd_svm", "B3"): {"macc": 0.715},
}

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
    "megalmani": Paper("abnormal", _PHYSIONET, _megalmani, _MEGALMANI_METRICS, sweeps_unsure=True),
    "electronics": Paper("abnormal", _PHYSIONET, _electronics, _ELECTRONICS_METRICS, repeats=10),
    "alam": Paper("murmur", ("physionet2016", "pascal", "michigan"), _alam, _ALAM_METRICS),
    "nilanon": Paper("abnormal", _PHYSIONET, _nilanon, _NILANON_METRICS),
    "rashid": Paper("abnormal", _PHYSIONET, _rashid, _RASHID_METRICS, first_fold_only=_RASHID_ABLATIONS),
}
