"""Which recordings a version used, and which versions used a person."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import name_hash
from pcgflow.corpora.label_tables import read_labelled
from pcgflow.corpora.manifest import are_own, manifest_if_any
from pcgflow.corpora.names import shown_name
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.raw import LISTING
from pcgflow.evaluation.roles import assign_roles
from pcgflow.models.inference.seen import Seen
from pcgflow.models.params import Plan
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.models.training.start import seen_by
from pcgflow.registry.aliases import read_registry
from pcgflow.registry.result import Version
from pcgflow.upkeep.people import with_folder
from pcgflow.upkeep.withdrawals import imported_rows
from pcgflow.workspace.params import check_params, load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.restoring import copy_output
from pcgflow.workspace.run_commits import file_at
from pcgflow.workspace.yaml_text import parse_yaml


def _table_at(workspace: Workspace, commit: str, path: str) -> pd.DataFrame:
    with TemporaryDirectory() as scratch:
        copy_output(workspace, commit, path, Path(scratch, "table"))
        return read_labelled(Path(scratch, "table"))


def recordings_used(workspace: Workspace, commit: str, plan: Plan) -> pd.DataFrame:
    """Return a row for each recording that a plan trained or was judged on in a recorded commit."""
    manifest = _table_at(workspace, commit, "data/recordings.parquet")
    params = check_params(parse_yaml(file_at(workspace, commit, "params.yaml"), "params.yaml"), "params.yaml")
    roles = assign_roles(manifest, plan.task, params.evaluate)
    rows = with_auxiliary(plan, roles.rows, roles.auxiliary)
    patients = rows["group"]
    for folder in set(rows["corpus"][are_own(rows)]):  # The listing has the IDs as the team spelt them.
        listing = _table_at(workspace, commit, f"data/raw/{folder}/{LISTING}").set_index("id")
        patients = rows["id"].map(listing["group"]).fillna(patients)
    return rows.assign(
        patient=patients.map(shown_name),
        label=rows["label"].map({True: plan.label, False: "normal"}),
        role=rows["split"].mask(rows["scope"].isna(), "auxiliary"),
    )[["path", "patient", "label", "role", "audio_digest", "id", "source"]]


def seen_by_versions(workspace: Workspace, audio: Collection[str]) -> Iterator[tuple[Version, Seen]]:
    """Yield each trained version that still has files, with whom it has seen. `audio` uncovers their keys."""
    registry = read_registry(workspace)
    manifest = manifest_if_any(workspace.manifest)
    for version in registry.trained_versions() if registry else ():
        if registry and registry.has_files(version):
            with registry.unchecked_files(version) as folder:
                yield version, seen_by(folder / "model", manifest).unlocked(audio)


def versions_of_patient(workspace: Workspace, patient: str) -> list[dict[str, Any]]:
    """Return the versions that learnt from an own patient or were judged on them, each with the patient's `role`."""
    corpora = load_params(workspace.params).corpora
    listing = imported_rows(workspace)
    scopes = {name: corpora.own_folder(name, workspace.home).id_scope for name in corpora.folders}
    group = own_group(with_folder(patient, listing, scopes))
    audio = listing["audio_digest"][listing["group"].map(own_group, na_action="ignore") == group].dropna()
    hashes, used = [name_hash(name) for name in (group, *audio)], []
    for version, seen in seen_by_versions(workspace, set(listing["audio_digest"].dropna())):
        role = None
        if any(map(seen.has, hashes)):
            role = "train" if any(seen.has(each, by_tuning=False) for each in hashes) else "val"
        elif version.commit:
            with suppress(PcgflowError):  # `trace` on that version says why its data cannot be had.
                rows = recordings_used(workspace, version.commit, Plan.model_validate_json(version.tags["parameters"]))
                is_theirs = rows["audio_digest"].isin(audio)
                for spelling in (rows["patient"], "own/" + rows["patient"]):
                    is_theirs |= spelling.map(own_group) == group
                role = next(iter(rows["role"][is_theirs]), None)
        if role:
            used.append({"task": version.task, "version": version.number, "aliases": version.aliases, "role": role})
    return used
