"""A revision never changes what it computes. A change is a new revision, with a new line in revisions.json."""

import json
from pathlib import Path

import pytest

from pcgflow.features.params import FRONT_END_REVISION
from pcgflow.models.architectures.catalog import ARCHITECTURES, find_architecture
from pcgflow.models.architectures.network import build_network
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE
from support.revisions import front_end_answer, network_answer, pinned_shapes

PINNED = json.loads(Path(__file__).with_name("revisions.json").read_text())
STORES = load_params(TEMPLATE / "format1/params.yaml").featurize.stores


@pytest.mark.parametrize(
    ("name", "revision"), [(name, i + 1) for name, revisions in ARCHITECTURES.items() for i in range(len(revisions))]
)
def test_every_revision_of_an_architecture_computes_what_it_always_did(name, revision):
    entry = find_architecture(name, revision)
    found = network_answer(build_network(name, pinned_shapes(entry.smallest), revision))
    assert found == pytest.approx(PINNED.get(f"{name}@{revision}", []), rel=1e-3, abs=1e-5), found


@pytest.mark.parametrize("revision", range(1, FRONT_END_REVISION + 1))
@pytest.mark.parametrize("store", STORES)
def test_every_revision_of_a_front_end_computes_what_it_always_did(store, revision):
    found = front_end_answer(STORES[store].model_copy(update={"revision": revision}))
    assert found == pytest.approx(PINNED.get(f"{store}@{revision}", []), rel=3e-3, abs=1e-3), found
