"""Giving a plan the code of its feature functions, and their width, which only a call can tell."""

import numpy as np
import pandas as pd

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.manifest import read_manifest
from pcgflow.features.params import FrontEnd
from pcgflow.features.shards import extract_file
from pcgflow.models.inference.reference import reference_frames
from pcgflow.models.params import Plan
from pcgflow.workspace.custom_code import feature_code
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.trust import remember_code


def with_functions(workspace: Workspace, plan: Plan) -> Plan:
    """Return the plan ready to featurize and train, after trying each function on the manifest's first recording."""
    untried = {name: front_end for name, front_end in plan.stores if front_end.is_custom and not front_end.code}
    if not untried:
        return plan
    first = read_manifest(workspace.manifest).iloc[0]
    tried = {name: _tried(workspace, name, front_end, first) for name, front_end in untried.items()}
    plan = plan.model_copy(update={"front_ends": plan.front_ends | tried})
    for store, (_, width), (_, needed) in zip(plan.recipe.stores, plan.shapes, plan.layers.smallest, strict=False):
        if width < needed:
            raise PcgflowError(f"{store} has {width} values a frame, and {plan.architecture} needs {needed}; add some.")
    return plan


def _tried(workspace: Workspace, name: str, front_end: FrontEnd, recording: pd.Series) -> FrontEnd:
    code = feature_code(workspace, front_end)
    remember_code(workspace, front_end.with_code(code))
    frames = extract_file(recording["id"], workspace.root / recording["path"], {name: front_end.with_code(code)})
    return front_end.with_code(code.model_copy(update={"width": frames[name].shape[1]}))


def check_functions(plan: Plan) -> None:
    """Raise `PcgflowError` unless its functions give the same frames twice, as a saved model must."""
    stores = {name: front_end for name, front_end in plan.stores if front_end.is_custom}
    if not stores:
        return
    once, again = (reference_frames(stores)[0] for _ in range(2))
    for name, front_end in stores.items():
        if once[name].shape != again[name].shape or not np.allclose(once[name], again[name], rtol=1e-4, atol=0):
            raise PcgflowError(f"The feature function {front_end.frames} gives other frames each time; fix its seed.")
