"""Trainings on folds, outside the pipeline. Import this inside `prefect_api`.

Finished trainings are kept, so that a repeated or widened call trains only what is new.
"""

import logging
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import pandas as pd
from filelock import FileLock, Timeout

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.protocols.folds import Fold, Trial, run_trial
from pcgflow.features.shards import Shard
from pcgflow.flows.runtime.prefect_runs import mark_crashed, run_as_flow
from pcgflow.flows.runtime.workers.trainings import local_jobs, run_trainings, with_chosen_device
from pcgflow.flows.workspace.fingerprints import check_own_networks, plan_digest
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.params import Plan
from pcgflow.models.training.start import find_start
from pcgflow.models.training.trainer import TrainingContext, data_digest

log = logging.getLogger(__name__)
Result = TypeVar("Result")


def with_examples(plan: Plan, examples: int | None) -> Plan:
    """Return the plan with a budget of so many examples, if a number is given."""
    if not examples:
        return plan
    budget = plan.budget.model_copy(update={"examples": examples, "epochs": None})
    return plan.model_copy(update={"budget": budget, "budget_name": "custom"})


def run_alone(workspace: Workspace, command: str, name: str, folder: Path, work: Callable[[], Result]) -> Result:
    """Return the result of `work`, run as a flow and one at a time in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise PcgflowError(f"`pcgflow {command}` is running in this workspace already; wait for that run.") from None
    try:
        mark_crashed(workspace, lambda flow, run: (flow, run.name) == (f"pcgflow-{command}", name))
        return run_as_flow(workspace, f"pcgflow-{command}", name, work)
    finally:
        lock.release()


def run_trials(
    workspace: Workspace, params: Params, folder: Path, shards: Collection[Shard], runs: Iterable[tuple[Plan, Fold]]
) -> list[Trial]:
    """Train each plan on its fold, unless that was done before. `shards` are those in `folder / "features"`."""
    params = with_chosen_device(params)
    manifest = read_manifest(workspace.manifest)
    shared = TrainingContext(
        folder / "features", workspace.segmenter, params.train.device, params.train.precision, code=workspace.root
    )
    trials = []
    for plan, fold in runs:
        check_own_networks(workspace, [plan])
        start = find_start(plan, workspace.home, manifest)
        if start and start.seen.knows(fold.test).any():
            raise PcgflowError(
                f"{plan.architecture} starts from a model that has seen people whom this protocol tests on; "
                "choose other corpora, or an architecture without start_from."
            )
        ids = set(pd.concat([fold.train["id"], fold.val["id"], fold.test["id"]]))
        key = digest([
            plan_digest(workspace, plan, "evaluation.protocols.folds"), shared.precision, params.train.threads,
            [data_digest(part) for part in (fold.train, fold.val, fold.test)],
            [shard.files[name].name for shard in shards if not ids.isdisjoint(shard.ids) for name in plan.stores_read],
        ])  # fmt: skip
        trials.append(Trial(plan, fold, replace(shared, start=start), folder / f"{plan.architecture}-{key}.parquet"))
    waiting = [trial for trial in trials if not trial.file.exists()]
    log.info("%d of %d trainings are still to do.", len(waiting), len(trials))
    works = {f"{trial.plan.architecture} {place}": partial(run_trial, trial) for place, trial in enumerate(waiting, 1)}
    run_trainings(works, params.train, local_jobs([trial.plan for trial in waiting], params.train))
    return trials
