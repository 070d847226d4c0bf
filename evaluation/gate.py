"""The rule that decides whether a challenger replaces the champion.

Every comparison is written so that NaN fails it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from pcgflow.evaluation.comparison import Comparison
from pcgflow.evaluation.params import EvaluateParams, PromoteParams
from pcgflow.evaluation.people import comparable_people, too_few
from pcgflow.evaluation.predictions import rows_that_count
from pcgflow.evaluation.ranking import NO_EXTERNAL_SOURCE
from pcgflow.evaluation.roles import SCOPES, Scope

_AUROC = "within_source_auroc"


@dataclass(frozen=True)
class Candidate:
    """A model at the gate."""

    name: str
    predictions: pd.DataFrame
    """As served, with `scope`, and only for people whom it had not seen when it gave them."""
    simulated: bool = False
    shipped: bool = False
    trials: int = 1
    """Of how many settings its search found it the best."""


@dataclass(frozen=True)
class Rules:
    """What decides, and the parameters."""

    judged_on: Scope | None
    promote: PromoteParams
    evaluate: EvaluateParams
    choices: int = 1
    """How many models were ranked, with each trial of a search counting as one."""
    ranked_on_the_same: bool = True
    """Whether people who ranked them are among those who decide."""
    per_person: bool = False
    """Whether the own recordings are judged by each person's verdict, since their labels belong to people."""


@dataclass
class GateResult:
    """The checks that a challenger passed and failed."""

    checks: list[tuple[bool, str]] = field(default_factory=list)
    metrics: list[str] = field(default_factory=list)
    """A line for each scope, with both candidates side by side."""
    merit: str = ""
    """Why the challenger wins, if it does."""
    strongest: str | None = None
    """The name of the champion or the earlier model that is furthest ahead of the challenger, if any is."""

    def check(self, passed: bool, text: str) -> None:
        """Record a check."""
        self.checks.append((bool(passed), text))

    @property
    def passed(self) -> bool:
        """Whether the challenger may be promoted."""
        return all(passed for passed, _ in self.checks)

    @property
    def reasons(self) -> list[str]:
        """One sentence, then the metrics, then each check."""
        failed = [text for passed, text in self.checks if not passed]
        sentence = f"It loses, because {failed[0]}." if failed else f"It wins, because {self.merit}."
        checks = [f"{'passed' if passed else 'FAILED'}: {text}" for passed, text in self.checks]
        return [sentence, *self.metrics, *checks]


class _Pair(Comparison):
    """Two candidates' predictions in one scope, on the recordings that neither has trained on."""

    def __init__(self, challenger: Candidate, other: Candidate, scope: Scope, rules: Rules) -> None:
        ours, theirs = _in_scope(challenger, scope), _in_scope(other, scope)
        shared = ours.index.intersection(theirs.index)
        self.left_out = len(ours.index.union(theirs.index)) - len(shared)
        ours, theirs = (rows_that_count(rows.loc[shared], rules.per_person) for rows in (ours, theirs))
        super().__init__(ours, theirs, rules.promote.resamples, rules.promote.seed, comparable_people(ours))
        self.too_few = too_few(ours, rules.evaluate.min_people)
        self.gain = self.lead(_AUROC)

    def against(self, metric: str, name: str) -> str:
        return f"{self.ours[metric]:.3f} against {self.theirs[metric]:.3f} of {name}"


def _in_scope(candidate: Candidate, scope: Scope) -> pd.DataFrame:
    return candidate.predictions[candidate.predictions["scope"] == scope].set_index("id")


def _scopes_of(*candidates: Candidate) -> list[Scope]:
    return [scope for scope in SCOPES if any((each.predictions["scope"] == scope).any() for each in candidates)]


def check_promotion(
    challenger: Candidate,
    champion: Candidate | None,
    rules: Rules,
    is_successor: bool = False,
    earlier: Sequence[Candidate] = (),
) -> GateResult:
    """Return whether the challenger may be promoted.

    A successor is the champion's recipe with more of the team's people, and need only be no worse. Lest many such
    steps add up, a challenger must also keep up with the `earlier` models.
    """
    result = GateResult(merit="there is no champion yet, and it meets the minimum sensitivity and specificity")
    if rules.judged_on is None:
        result.check(False, NO_EXTERNAL_SOURCE)
        return result
    if champion and challenger.simulated and not champion.simulated:
        result.check(False, "a model of simulated data never replaces one of real data")
    elif champion:
        _compare(result, challenger, champion, rules.judged_on, rules, is_successor)
        _check_earlier(result, challenger, champion, earlier, rules.judged_on, rules)
    elif not challenger.simulated and not challenger.shipped:
        shortfall = _Pair(challenger, challenger, rules.judged_on, rules).too_few
        if shortfall:
            result.check(False, f"the {SCOPES[rules.judged_on]} are {shortfall}")
    # The shipped model is what a user gets anyway, so it has only the champion to beat.
    if not challenger.shipped:
        _check_minimums(result, challenger, rules.judged_on, rules)
        _check_collapse(result, challenger, [champion, *earlier] if champion else [], rules)
    result.metrics = _side_by_side(challenger, champion, rules)
    return result


def _compare(
    result: GateResult, challenger: Candidate, champion: Candidate, scope: Scope, rules: Rules, is_successor: bool
) -> None:
    params, where = rules.promote, f"on the {SCOPES[scope]}"
    pair = _Pair(challenger, champion, scope, rules)
    if pair.too_few:
        result.check(False, f"within-source AUROC {where} is {pair.too_few}")
        return
    # The best of many is ahead by luck more often than one alone, so they share the allowed risk (Bonferroni).
    choices = _count_choices(challenger, rules, is_successor)
    confidence = 1 - (1 - params.confidence) / choices
    needed = pair.share_needed(confidence)
    ahead, macc_ahead = pair.share_ahead(_AUROC), pair.share_ahead("macc")
    no_worse = pair.share_ahead(_AUROC, margin=params.margin)

    auroc = f"within-source AUROC {where} is {pair.against(_AUROC, champion.name)}"
    of_resamples = f"of paired resamples, where {needed:.1%} are needed" + (
        f" of the best of {choices}" if choices > 1 else ""
    )
    within_margin = f"within {params.margin:g} in {no_worse:.1%}"
    if pair.is_ahead(_AUROC, confidence=confidence):
        result.merit = f"it is clearly better than {champion.name} {where}"
        result.check(True, f"{auroc}: ahead in {ahead:.1%} {of_resamples}")
    elif is_successor:
        result.merit = f"it is the recipe of {champion.name} with more data, and no worse {where}"
        result.check(no_worse >= needed, f"{auroc}: {within_margin} {of_resamples}")
    elif scope == "own" and min(no_worse, macc_ahead) >= needed:
        result.merit = f"its AUROC {where} is no worse than that of {champion.name}, and its MAcc is clearly better"
        result.check(True, f"{auroc}: {within_margin}, with MAcc ahead in {macc_ahead:.1%} {of_resamples}")
    else:
        result.check(False, f"{auroc}: ahead in {ahead:.1%} {of_resamples}")
    result.check(
        pair.ours["macc"] >= pair.theirs["macc"] - params.max_macc_loss,
        f"MAcc {where} is {pair.against('macc', champion.name)}, and may lose {params.max_macc_loss:g} "
        f"(on {pair.ours['groups']} people{' whom neither has seen' if pair.left_out else ''})",
    )


def _count_choices(challenger: Candidate, rules: Rules, is_successor: bool) -> int:
    """Of how many the challenger was chosen on the people who now judge it. A successor's turn needs no rank."""
    if challenger.shipped or not rules.ranked_on_the_same:
        return 1
    return challenger.trials if is_successor else max(rules.choices, challenger.trials)


def _check_earlier(
    result: GateResult,
    challenger: Candidate,
    champion: Candidate,
    earlier: Sequence[Candidate],
    scope: Scope,
    rules: Rules,
) -> None:
    leads = {}
    for other in (champion, *earlier):
        pair = _Pair(challenger, other, scope, rules)
        if pair.too_few:
            continue
        leads[other.name] = -pair.gain
        if other is not champion:
            text = f"within-source AUROC is {pair.against(_AUROC, other.name)}, and may lose {rules.promote.margin:g}"
            result.check(pair.gain >= -rules.promote.margin, text)
    result.strongest = max((name for name in leads if leads[name] > 0), key=leads.__getitem__, default=None)


def _check_minimums(result: GateResult, challenger: Candidate, scope: Scope, rules: Rules) -> None:
    ours, params = _Pair(challenger, challenger, scope, rules).ours, rules.promote
    for name, least in (("sensitivity", params.min_sensitivity), ("specificity", params.min_specificity)):
        result.check(
            ours[name] >= least,
            f"{name} is {ours[name]:.3f}, and the minimum is {least:g} (on {ours['groups']} people)",
        )


def _check_collapse(result: GateResult, challenger: Candidate, others: Sequence[Candidate], rules: Rules) -> None:
    """On each public scope that does not decide, against whichever of `others` is furthest ahead there."""
    most = rules.evaluate.max_public_loss
    for scope in _scopes_of(challenger):
        if scope in ("own", rules.judged_on):
            continue
        pairs = [(_Pair(challenger, other, scope, rules), other.name) for other in others]
        telling = [(pair, name) for pair, name in pairs if not pair.too_few]
        if telling:
            pair, name = min(telling, key=lambda compared: compared[0].gain)
            text = f"within-source AUROC on the {SCOPES[scope]} is {pair.against(_AUROC, name)}, and may lose {most:g}"
            result.check(pair.gain >= -most, text)


def _side_by_side(challenger: Candidate, champion: Candidate | None, rules: Rules) -> list[str]:
    lines = []
    for scope in _scopes_of(challenger, champion or challenger):
        pair, where = _Pair(challenger, champion or challenger, scope, rules), SCOPES[scope]
        where += ", per person" if rules.per_person and scope == "own" else ""
        if pair.too_few:
            line = f"{where}: {pair.too_few}"
        else:
            sides = zip([challenger, champion], [pair.ours, pair.theirs], strict=True)
            line = f"{where}, {pair.ours['groups']} people: " + " | ".join(
                f"{side.name} has AUROC {scores[_AUROC]:.3f}, MAcc {scores['macc']:.3f}, {scores['unsure']:.1%} unsure"
                for side, scores in sides
                if side
            )
        if pair.left_out:
            line += f" ({pair.left_out} recordings of people whom one of them has seen in training are left out)"
        lines.append(line)
    return lines
