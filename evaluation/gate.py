"""The rule that decides whether a challenger replaces the champion."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pcgflow.common.hashing import digest
from pcgflow.evaluation.metrics import bootstrap, metrics
from pcgflow.evaluation.params import PromoteParams


@dataclass(frozen=True)
class Contender:
    predictions: pd.DataFrame
    """On today's test split."""
    simulated: bool
    seen: frozenset[str] = frozenset()
    """The `marks` of the recordings that it was trained or tuned on."""


@dataclass
class Verdict:
    checks: list[tuple[bool, str]] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(passed for passed, _ in self.checks)

    @property
    def reasons(self) -> list[str]:
        return [f"{'passed' if passed else 'FAILED'}: {text}" for passed, text in self.checks]


def judge(challenger: Contender, champion: Contender | None, params: PromoteParams) -> Verdict:
    """Every comparison is written so that NaN fails it."""
    rows = challenger.predictions
    if rows.empty or rows["probability"].isna().any():
        return Verdict([(False, "the challenger has no answers on the test split, or NaN among them")])
    verdict, ours = Verdict(), metrics(rows)
    for name, floor in (("sensitivity", params.min_sensitivity), ("specificity", params.min_specificity)):
        verdict.checks.append((ours[name] >= floor, f"{name} is {ours[name]:.3f}, and the floor is {floor:g}"))
    if leaked := int(_seen_by(challenger).sum()):
        verdict.checks.append((False, f"the challenger was trained on {leaked} recordings of today's test split"))
    if champion is None:
        return verdict
    if challenger.simulated and not champion.simulated:
        verdict.checks.append((False, "a model of simulated data never replaces one of real data"))
    elif leaked := int(_seen_by(champion).sum()):
        verdict.checks.append((
            False,
            f"the champion was trained on the groups of {leaked} of today's {len(rows)} test recordings, so a "
            "comparison would flatter it; decide with `pcgflow promote --force`",
        ))  # fmt: skip
    else:
        verdict.checks += _compare(rows, champion.predictions.set_index("id").loc[rows["id"]], params)
    return verdict


def marks(rows: pd.DataFrame) -> pd.DataFrame:
    """Each recording's group and audio, hashed so that a registered model spells out no patient's ID."""
    return rows[["group", "audio_digest"]].map(lambda name: digest(name)[:16])


def _seen_by(contender: Contender) -> pd.Series:
    return marks(contender.predictions).isin(contender.seen).any(axis=1)


def _compare(challenger: pd.DataFrame, champion: pd.DataFrame, params: PromoteParams) -> list[tuple[bool, str]]:
    name, ours, theirs = "within_source_auroc", metrics(challenger), metrics(champion)
    resampled_ours, resampled_theirs = bootstrap([challenger, champion], params.resamples, params.seed)
    ahead = float(np.mean(resampled_ours[name] > resampled_theirs[name]))
    return [
        (
            ahead >= params.confidence and ours[name] > theirs[name],
            f"within-source AUROC is {ours[name]:.3f} against the champion's {theirs[name]:.3f}, ahead in "
            f"{ahead:.1%} of paired resamples, and {params.confidence:.0%} are needed",
        ),
        (
            ours["macc"] >= theirs["macc"] - params.max_macc_loss,
            f"MAcc is {ours['macc']:.3f} against the champion's {theirs['macc']:.3f}, "
            f"and may lose {params.max_macc_loss:g}",
        ),
    ]
