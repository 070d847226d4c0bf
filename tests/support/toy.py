"""Fixtures for trainings that take seconds."""

import numpy as np
import pandas as pd
import pytest
import soundfile

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.features.params import Cut
from pcgflow.features.segmentation.springer import SHIPPED
from pcgflow.features.shards import featurize_shard, plan_shards
from pcgflow.models.params import Budget
from pcgflow.models.training.trainer import TrainingContext
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE

PARAMS = load_params(TEMPLATE / "params.yaml")


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """Train, val and test rows and their context. The ill have a loud murmur, and a whine in step with the chunks."""
    root, rows = tmp_path_factory.mktemp("toy"), []
    for i in range(48):
        ill = i % 2 == 0
        samples = simulate(4, Heart(rate_bpm=70 + i, murmur="systolic" if ill else None, murmur_level=0.8), seed=i)[0]
        whine = 0.1 * ill * np.sin(2 * np.pi * 200 * np.arange(len(samples)) / RATE_HZ)
        soundfile.write(root / f"{i}.wav", samples + whine, RATE_HZ)
        rows.append({**dict.fromkeys(["id", "group", "audio_digest"], str(i)), "path": root / f"{i}.wav", "label": ill})
    table = pd.DataFrame(rows).assign(corpus="simulated", source="toy", seconds=4)
    for shard in plan_shards(table, root, root / "features", PARAMS.featurize.stores, SHIPPED, "code"):
        featurize_shard(shard)
    return table[:28], table[28:36], table[36:], TrainingContext(root / "features", SHIPPED, "cpu")


@pytest.fixture
def small_plan():
    """An architecture's own layers and front end, on windows short enough to train in seconds."""

    def make(name, examples=640, by=None, **changes):
        plan = PARAMS.plan("abnormal", name)
        seconds = 1.5 if "alam_spectrogram" in plan.front_ends else 1.0 if "nilanon_psd" in plan.front_ends else 0.4
        if plan.recipe.augment:
            seconds, changes = 2.0, {"augment": plan.recipe.augment.model_copy(update={"seconds": 1.5}), **changes}
        cut = Cut(by=by or plan.recipe.cut.by, seconds=seconds)
        recipe = plan.recipe.model_copy(update={"cut": cut, "batch_size": 16, **changes})
        return plan.model_copy(update={"recipe": recipe, "budget": Budget(examples=examples, checks=4)})

    return make
