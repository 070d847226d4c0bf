"""Each paper's own selection, splits and published figures.

These protocols are the papers', leaks included: all but Alam's split by recording, so that one person
may be on both sides.
"""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from pcgflow.corpora.tasks import Task
from pcgflow.evaluation.protocols.folds import Fold, divide, equal_parts, hold_out

Published = dict[tuple[str, str], dict[str, float]]
"""By architecture and series, the figure of each metric."""


@dataclass(frozen=True)
class Paper:
    task: Task
    corpora: tuple[str, ...]
    folds: Callable[[pd.DataFrame, int], list[Fold]]
    published: Published
    repeats: int = 1
    first_fold_only: tuple[str, ...] = ()
    sweeps_unsure: bool = False


def _draw(rows: pd.DataFrame, ill: int, normal: int, seed: int) -> pd.DataFrame:
    """So many of each class, with the sources in the proportions that the class has."""
    drawn = []
    for label, count in ((True, ill), (False, normal)):
        own = rows[rows["label"] == label].sample(frac=1, random_state=seed)
        place = (own.groupby("source").cumcount() + 0.5) / own.groupby("source")["id"].transform("size")
        drawn.append(own.loc[place.sort_values(kind="stable").index[:count]])
    return pd.concat(drawn)


def _megalmani(rows: pd.DataFrame, seed: int) -> list[Fold]:
    rows = rows[rows["seconds"] > 10]
    test = _draw(rows, 116, 123, seed)
    val = _draw(rows.drop(test.index), 136, 116, seed)
    return [Fold("hold-out", 1, rows.drop(test.index).drop(val.index), val, test)]


def _electronics(rows: pd.DataFrame, seed: int) -> list[Fold]:
    """The paper keeps 2,000 recordings of source e without saying which; these are the same in every repeat."""
    from_e = rows["source"] == "physionet2016-e"
    rows = pd.concat([rows[~from_e], _draw(rows[from_e], 124, 1876, 0)])
    return [Fold("60/20/20", 1, *divide(rows, {"train": 0.6, "val": 0.2, "test": 0.2}, seed))]


def _alam(rows: pd.DataFrame, seed: int) -> list[Fold]:
    rows = rows[rows["seconds"] >= 2]
    parts = equal_parts(rows, 5, seed, "group")
    return [hold_out("5-fold", i + 1, rows, test, seed, "group") for i, test in enumerate(parts)]


def _nilanon(rows: pd.DataFrame, seed: int) -> list[Fold]:
    parts = equal_parts(rows, 5, seed, "id", "poor_quality")
    folds = [
        Fold("A", i + 1, rows.drop(parts[i - 1].index).drop(test.index), parts[i - 1], test)
        for i, test in enumerate(parts)
    ]
    a, f = (rows[rows["source"] == f"physionet2016-{source}"] for source in "af")
    _, scored = divide(rows.drop(a.index).drop(f.index), {"train": 0.7, "test": 0.3}, seed)
    unseen = {"B1": [f], "B2": [a], "B3": [a, f]}
    return folds + [hold_out(name, 1, rows, pd.concat([scored, *sources]), seed) for name, sources in unseen.items()]


def _rashid(rows: pd.DataFrame, seed: int) -> list[Fold]:
    """The 3,153 recordings that have reference states; a tenth of them, half ill, in each test set."""
    rows = rows[rows["group"] != rows["id"]]
    each = round(len(rows) / 20)
    return [hold_out("90/10", i + 1, rows, _draw(rows, each, each, 4 * seed + i), seed) for i in range(4)]


def _figures(names: str, *values: float) -> dict[str, float]:
    return dict(zip(names.split(), values, strict=True))


_OVERALL = "accuracy weighted_f1 sensitivity specificity"
_MEGALMANI = f"{_OVERALL} " + " ".join(
    [f"accuracy_sure_at_{grade:.2f}" for grade in (0.1, 0.15, 0.2, 0.25)]
    + [f"weighted_f1_{source}" for source in "acdef"]
)
_ALAM = "chunk_specificity chunk_sensitivity chunk_normal_f1"
_SCORE = "macc sensitivity specificity"
_PHYSIONET = ("physionet2016",)

PAPERS = {
    "megalmani": Paper("abnormal", _PHYSIONET, _megalmani, sweeps_unsure=True, published={
        ("mfcc_cnn_lstm", "hold-out"): _figures(
            _MEGALMANI, 0.932, 0.932, 0.969, 0.894, 0.942, 0.942, 0.946, 0.945, 0.878, 1, 0.533, 0.979, 0.840),
        ("raw_cnn_lstm", "hold-out"): _figures(
            _MEGALMANI, 0.916, 0.916, 0.943, 0.888, 0.929, 0.937, 0.945, 0.954, 0.862, 1, 0.533, 0.966, 0.714),
        ("band_cnn_boost", "hold-out"): _figures(_OVERALL, 0.916, 0.919, 0.927, 0.905),
    }),
    "electronics": Paper("abnormal", _PHYSIONET, _electronics, repeats=10, published={
        ("framed_cnn_lstm", "60/20/20"): {"auroc": 0.92, "macc": 0.86},
        ("framed_cnn_lstm_unweighted", "60/20/20"): {"auroc": 0.88},
        ("raw_cnn", "60/20/20"): {"auroc": 0.87},
        ("raw_lstm", "60/20/20"): {"auroc": 0.74},
    }),
    # Alam's "sensitivity" is the recall of normal, which is our specificity.
    "alam": Paper("murmur", ("physionet2016", "pascal", "michigan"), _alam, published={
        ("parallel_cnn_bilstm", "5-fold"): _figures(_ALAM, 0.961, 1, 0.980),
        ("spectrogram_cnn", "5-fold"): _figures(_ALAM, 0.870, 1, 0.931),
        ("mfcc_bilstm", "5-fold"): _figures(_ALAM, 0.971, 0.855, 0.984),
    }),
    # The paper gives only the best of each classic family, so its figure stands beside every variant.
    "nilanon": Paper("abnormal", _PHYSIONET, _nilanon, published={
        ("psd_cnn", "A"): _figures(_SCORE, 0.885, 0.810, 0.960),
        **{("psd_cnn", f"B{i}"): {"macc": macc} for i, macc in enumerate((0.843, 0.772, 0.683), 1)},
        **{
            (f"{inputs}_{kind}", "A"): {"macc": macc}
            for kind, macc in _figures("logistic svm svm_linear svm_poly forest", 0.699, *[0.829] * 3, 0.686).items()
            for inputs in ("psd", "energy")
        },
        **{("psd_logistic", f"B{i}"): {"macc": macc} for i, macc in enumerate((0.809, 0.667, 0.703), 1)},
        **{("psd_svm", f"B{i}"): {"macc": macc} for i, macc in enumerate((0.730, 0.731, 0.715), 1)},
    }),
    "rashid": Paper("abnormal", _PHYSIONET, _rashid, published={
        ("dual_stream", "90/10"): _figures(f"{_SCORE} chunk_macc", 0.871, 0.824, 0.918, 0.848),
        ("dual_stream_no_attention", "90/10"): {"chunk_macc": 0.845},
        ("conv_stream", "90/10"): {"chunk_macc": 0.829},
        ("gru_stream_mfcc", "90/10"): {"chunk_macc": 0.817},
        ("gru_stream_raw", "90/10"): {"chunk_macc": 0.605},
    }, first_fold_only=("dual_stream_no_attention", "conv_stream", "gru_stream_mfcc", "gru_stream_raw")),
}  # fmt: skip
