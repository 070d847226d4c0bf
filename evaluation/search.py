"""The order of a search's trials: Optuna proposes each from the outcomes of earlier ones.

A trial knows only those that lie a fixed distance before it. So that many can run at once, and the same seed gives the
same trials whether they do or not.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import optuna
import pandas as pd
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from pcgflow.models.params import Plan, Recipe
from pcgflow.models.search_space import Range, Search, Setting

optuna.logging.set_verbosity(optuna.logging.WARNING)

_RANDOM_TRIALS = 4
"""Until so many have ended, the next is drawn at random, and none is stopped early."""
_KEPT_PERCENT = 75
_DIGITS = 4
_STATES = {"complete": TrialState.COMPLETE, "stopped early": TrialState.PRUNED, "diverged": TrialState.PRUNED}


@dataclass(frozen=True)
class Outcome:
    """How a trial ended."""

    state: Literal["complete", "stopped early", "diverged"]
    val_auroc: float | None
    progress: list[float]
    """How well it did after each fold or check, higher being better."""
    seconds: float = 0


@dataclass(frozen=True)
class Trial:
    """One setting to try."""

    number: int
    setting: Setting
    earlier: list[Outcome]
    """Of the complete trials that it is measured against."""

    def is_hopeless(self, progress: Sequence[float], steps: int) -> bool:
        """Return whether it is behind three quarters of the earlier trials, after a third of its `steps` or more."""
        pruner = optuna.pruners.PercentilePruner(_KEPT_PERCENT, _RANDOM_TRIALS, math.ceil(steps / 3))
        study = optuna.create_study(direction="maximize", pruner=pruner)
        for outcome in self.earlier:
            reports = dict(enumerate(outcome.progress, 1))
            study.add_trial(optuna.trial.create_trial(value=outcome.val_auroc, intermediate_values=reports))
        return _with_progress(study.ask(), progress).should_prune()


class Running(Protocol):
    """A trial that has been started."""

    def result(self) -> Outcome: ...


def run_search(plan: Plan, start: Callable[[Trial], Running]) -> list[tuple[Trial, Outcome]]:
    """Have `start` begin each trial of the plan's search, and return them with their outcomes."""
    search = plan.recipe.search
    assert search
    distributions = {name: _distribution(plan.recipe, search, name) for name in search.space}
    guided = optuna.samplers.TPESampler(n_startup_trials=_RANDOM_TRIALS, constant_liar=True, seed=plan.seed)
    at_random = optuna.samplers.RandomSampler(plan.seed)
    study = optuna.create_study(direction="maximize")
    begun: list[tuple[optuna.Trial, Trial, Running]] = []
    ended: list[Outcome] = []
    for number in range(plan.recipe.trials):
        if number >= search.at_once:
            proposal, _, running = begun[len(ended)]
            ended.append(outcome := running.result())
            study.tell(_with_progress(proposal, outcome.progress), outcome.val_auroc, _STATES[outcome.state])
        study.sampler = guided
        proposal = study.ask(distributions)
        while any(proposal.params == other.params for other, _, _ in begun):
            study.tell(proposal, state=TrialState.FAIL)
            study.sampler = at_random
            proposal = study.ask(distributions)
        complete = [outcome for outcome in ended if outcome.state == "complete"]
        trial = Trial(number + 1, _setting(search, proposal.params), complete)
        begun.append((proposal, trial, start(trial)))
    return [(trial, running.result()) for _, trial, running in begun]


def choose_best(ended: Sequence[tuple[Trial, Outcome]]) -> Trial | None:
    """Return the complete trial with the highest AUROC, and of equal ones the first."""
    complete = [(trial, outcome.val_auroc or 0) for trial, outcome in ended if outcome.state == "complete"]
    return max(complete, key=lambda scored: scored[1])[0] if complete else None


def tabulate_trials(ended: Sequence[tuple[Trial, Outcome]]) -> pd.DataFrame:
    """Return a row for each trial, with its setting."""
    best = choose_best(ended)
    return pd.DataFrame(
        {"trial": trial.number, **trial.setting, "val_auroc": outcome.val_auroc, "state": outcome.state}
        | {"chosen": trial is best}
        for trial, outcome in ended
    )


def _with_progress(proposal: optuna.Trial, progress: Sequence[float]) -> optuna.Trial:
    for step, value in enumerate(progress, 1):
        proposal.report(value, step)
    return proposal


def _distribution(recipe: Recipe, search: Search, name: str) -> BaseDistribution:
    """A list is drawn by its places, since Optuna takes no lists or mappings as choices."""
    values = search.space[name]
    if not isinstance(values, Range):
        return CategoricalDistribution(range(len(values)))
    if math.isinf(recipe.count_values(name)):
        return FloatDistribution(values.low, values.high, values.log)
    return IntDistribution(int(values.low), int(values.high), values.log)


def _setting(search: Search, drawn: Mapping[str, Any]) -> Setting:
    """Fractions are rounded, so that the table of trials shows exactly what was trained."""
    setting = {}
    for name, values in search.space.items():
        value = drawn[name]
        if not isinstance(values, Range):
            value = values[value]
        elif isinstance(value, float):
            value = min(max(float(f"{value:.{_DIGITS}g}"), values.low), values.high)
        setting[name] = value
    return setting
