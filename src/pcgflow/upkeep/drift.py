"""Comparing the own recordings that are new in a run with those that each champion knows."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from pcgflow.common.files import write_json
from pcgflow.common.hashing import digest, name_hash, unit_hash
from pcgflow.common.memo import Memo
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.label_tables import USER_COLUMN
from pcgflow.corpora.manifest import are_own, read_manifest, task_labels
from pcgflow.corpora.names import local_name
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.params import OwnFolder
from pcgflow.corpora.raw import read_listing
from pcgflow.evaluation.drift import FEWEST_PEOPLE, compare
from pcgflow.evaluation.predictions import assessed_values, tabulate_predictions
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.seen import Seen
from pcgflow.models.training.start import seen_by
from pcgflow.models.training.task_sites import chest_sites
from pcgflow.registry.result import Version
from pcgflow.registry.versions import Registry
from pcgflow.workspace.own_folder import identified_files
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.withdrawals import read_withdrawn

_SEEN = "drift_seen.json"
_MOST_RECORDINGS = 300
"""Of each side."""


@dataclass
class Drift:
    """What a run has to say about its new recordings."""

    lines: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    """Those of the lines that report a clear change."""


def check_drift(workspace: Workspace, registry: Registry, params: Params) -> Drift:
    """Compare, before the gate moves a champion. Recordings count as new until they are of enough people to tell."""
    drift = Drift()
    if not params.corpora.used_folders:
        return drift
    manifest = read_manifest(workspace.manifest)
    folders = [params.corpora.own_folder(name, workspace.home) for name in params.corpora.used_folders]
    unlabelled = [_unlabelled(workspace, folder) for folder in folders]
    own = pd.concat([manifest[are_own(manifest)], *unlabelled], ignore_index=True)
    keys = own["audio_digest"].map(name_hash)
    champions = [version for task in params.train.tasks if (version := registry.aliased(task, "champion"))]
    for champion in champions:
        _look_for_the_gone(champion, registry, manifest, drift)
    if not (workspace.state / _SEEN).exists() and _has_judged_own_recordings(registry):  # As in a new clone.
        drift.lines.append("Drift: this workspace has no record of its earlier recordings, so it starts from today's.")
        write_json(workspace.state / _SEEN, sorted(set(keys)))
        return drift
    seen = set(Memo(workspace.state / _SEEN).values)
    is_new = ~keys.isin(seen)
    people = own["group"][is_new].nunique()
    if champions and 0 < people < FEWEST_PEOPLE:
        drift.lines.append(f"Drift: {people} new people are too few to tell, and will be compared with the next.")
        return drift
    for champion in champions if people else ():
        _compare_with(champion, registry, workspace.root, manifest, own[is_new], drift)
    if set(keys) != seen:
        write_json(workspace.state / _SEEN, sorted(set(keys)))
    return drift


def forget_recordings(workspace: Workspace, audio_digests: Iterable[str], ids: Iterable[str]) -> None:
    """Take these recordings off the record of those that are no longer new, which keeps all the others."""
    if (file := workspace.state / _SEEN).exists():
        theirs = map(name_hash, [*audio_digests, *map(digest, ids)])
        write_json(file, sorted(set(Memo(file).values).difference(theirs)))


def _has_judged_own_recordings(registry: Registry) -> bool:
    return any(version.learnt_from_own and "decision" in version.tags for version in registry.all_versions())


def _look_for_the_gone(champion: Version, registry: Registry, manifest: pd.DataFrame, drift: Drift) -> None:
    """A model that shares no recording with the workspace was trained elsewhere, and misses nobody here."""
    if not champion.learnt_from_own:
        return
    with registry.unchecked_files(champion) as folder:
        learnt = seen_by(folder / "model", manifest).own_audio
    gone = learnt - set(manifest["audio_digest"].map(name_hash))
    if gone and (gone < learnt or champion.commit):
        drift.changes.append(
            f"{len(gone)} own recordings that {champion.name} learnt from are gone; "
            "if their person withdrew, run `pcgflow forget ID`."
        )
        drift.lines.append(drift.changes[-1])


def _unlabelled(workspace: Workspace, own: OwnFolder) -> pd.DataFrame:
    """The audio files in a team's folder that have no label yet, and so are in no manifest."""
    listed = set(read_listing(workspace.raw(own.name))["id"].map(local_name))
    withdrawn = read_withdrawn(workspace)
    rows = []
    for name, given in identified_files(workspace, own, listed).items():
        key, patient = f"{own.name}/{name}", given.patient and f"{own.id_scope}/{given.patient}"
        if name not in listed and not (withdrawn.has(patient) or withdrawn.has(None, key)):
            rows.append((key, own_group(patient or key), given.name, digest(key), given.site))
    return pd.DataFrame(rows, columns=["id", "group", "path", "audio_digest", f"{USER_COLUMN}site"])


def _compare_with(
    champion: Version, registry: Registry, root: Path, manifest: pd.DataFrame, new: pd.DataFrame, drift: Drift
) -> None:
    with registry.files(champion) as folder:
        model, seen = Model.load(folder / "model"), seen_by(folder / "model", manifest)
    new = new[~new["audio_digest"].map(name_hash).isin(seen.trained)]
    earlier = manifest[~manifest["id"].isin(new["id"])]
    reference, words = _reference(earlier, seen)
    if new.empty or reference.empty:
        return
    before, now = (_predictions(model, seen, rows, root) for rows in (reference, new))
    shifts = compare(before, now)
    clear = [shift for shift in shifts if shift.is_clear]
    subject = f"{len(new)} new recordings of {new['group'].nunique()} people"
    if clear:
        line = f"Drift for {champion.name}: {subject} differ clearly from {words}, as on a new stethoscope: "
        drift.changes.append(line + ", ".join(map(str, clear)) + ".")
        drift.lines.append(drift.changes[-1])
    elif shifts:
        drift.lines.append(f"No drift for {champion.name}: {subject} are like {words}.")


def _reference(earlier: pd.DataFrame, seen: Seen) -> tuple[pd.DataFrame, str]:
    """The recordings to compare with. The team's own come first, since public ones differ from them in any case."""
    own = earlier[are_own(earlier)]
    if own["group"].nunique() >= FEWEST_PEOPLE:
        trained = own[own["source"].isin(seen.sources)]
        if trained["group"].nunique() >= FEWEST_PEOPLE:
            return trained, "the own recordings of its training"
        return own, "the earlier own recordings"
    return earlier[earlier["source"].isin(seen.sources)], "the sources of its training"


def _predictions(model: Model, seen: Seen, rows: pd.DataFrame, root: Path) -> pd.DataFrame:
    """A model is too sure of whom it was trained on. For those it has the predictions of its folds, or none."""
    is_trained = seen.knows(rows, by_tuning=False)
    from_folds = rows["audio_digest"].map(lambda audio: seen.out_of_fold.get(name_hash(audio)))
    rows = rows.assign(label=task_labels(rows, model.card.plan.task), is_trained=is_trained, from_folds=from_folds)
    rows = rows.assign(
        lacks_prediction=is_trained & from_folds.isna(), order=rows["id"].map(lambda name: unit_hash(0, name))
    )
    rows, classifier = rows.sort_values(["lacks_prediction", "order"])[:_MOST_RECORDINGS], Classifier(model, "champion")
    inputs = [Input(None, root / path, site=site) for path, site in zip(rows["path"], chest_sites(rows), strict=True)]
    assessed = [classifier.assess(given).assessment for given in inputs]
    rows = tabulate_predictions(rows, **assessed_values(assessed))[[not row.error for row in assessed]]
    for name, kind in (("probability", float), ("predicted", "boolean")):
        in_fold = pd.Series([getattr(fold, name, None) for fold in rows["from_folds"]], rows.index, kind)
        rows[name] = rows[name].astype(kind).mask(rows["is_trained"], in_fold)
    return rows
