"""A user's feature function, from its file to a store and a saved model."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

import pcgflow
from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.manifest import write_manifest
from pcgflow.features.frontend import extract
from pcgflow.features.shards import featurize_shard
from pcgflow.features.store import read_store
from pcgflow.models.training.trainer import TrainingContext, train_model
from pcgflow.workspace.feature_functions import check_functions, with_functions
from pcgflow.workspace.params import check_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.stores import shards_for
from pcgflow.workspace.templates import TEMPLATE
from support.guides import page
from support.sounds import write_heart

(ENVELOPE,) = re.findall(r"```python\n(.*?)```", page("docs/own-features.md"), re.DOTALL)
HEAD = "import numpy as np\ndef envelope(samples, rate_hz, hop, bands=12):\n    count = len(samples) // hop\n    "


def plan_with(like="energy_logistic", **store):
    content = YAML(typ="safe").load(TEMPLATE / "params.yaml")
    content["featurize"]["stores"]["envelope"] = {"frames": "my_features.py:envelope", "hop": 40} | store
    content["architectures"]["mine"] = {"like": like, "stores": ["envelope"], "cut": {"seconds": 2}}
    return check_params(content, "params.yaml").plan("murmur", "mine")


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audio")
    paths = [write_heart(folder / f"{i:02}.wav", i, 4 + (i == 5), murmur=("systolic", None)[i % 2]) for i in range(12)]
    names = [f"own/{path.name}" for path in paths]
    return pd.DataFrame({"id": names, "group": names, "audio_digest": names, "path": list(map(str, paths))}).assign(
        corpus="own",
        source="own",
        split="train",
        seconds=4.0,
        poor_quality=False,
        abnormal=None,
        murmur=[True, False] * 6,
    )


@pytest.fixture
def featurize(recordings, tmp_path):
    def run(source, **store):
        workspace = Workspace.at(tmp_path / "lab")
        write_manifest(workspace.manifest, recordings)
        (workspace.root / "my_features.py").write_text(source)
        plan = with_functions(workspace, plan_with(**store))
        shards = shards_for(workspace, recordings, [plan], workspace.features)
        for shard in shards:
            featurize_shard(shard)
        check_functions(plan)
        return plan, shards

    return run


def test_the_store_holds_what_the_function_gives_whatever_its_range(featurize, recordings, tmp_path):
    plan, _ = featurize(HEAD + "return np.tile([1e-12, 1e9, rate_hz, bands], (count, 1))", options={"bands": 3})
    stored = read_store(tmp_path / "lab/data/features/envelope", recordings["id"].tolist())
    assert plan.shapes == [(100, 4)]
    assert stored.counts.tolist() == [200] * 5 + [250] + [200] * 6
    assert (stored.data == np.float32([1e-12, 1e9, 2000, 3])).all()


def test_librosa_works_padded_or_not(featurize):
    call = "import librosa; return librosa.feature.rms(y=samples, frame_length=512, hop_length=hop, center={}).T"
    for center in (True, False):
        plan, _ = featurize(HEAD + call.format(center))
        assert [need.split("==")[0] for need in plan.stores[0][1].code.requirements] == ["librosa", "numpy"]


def test_an_edit_or_an_option_makes_new_shards_and_a_comment_does_not(featurize):
    def names(source, **store):
        return [shard.files for shard in featurize(source, **store)[1]]

    first = names(ENVELOPE)
    assert names(ENVELOPE + "# A comment.\n") == first
    assert first not in (names(ENVELOPE.replace("600", "500")), names(ENVELOPE, options={"bands": 3}))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return np.ones((count, 2)) * (1 // (count < 250))", r"own/05\.wav.* my_features\.py, line 4: ZeroDivision"),
        ("return np.ones((count, 2)) * np.log(250 - count)", r"own/05\.wav.* NaN or infinity"),
        ("return np.full((count, 2), 1e300)", r"own/00\.wav.* NaN or infinity"),
        ("return np.ones((count, count // 50))", r"own/05\.wav.* 5 values a frame, and 4 for another"),
        ("return np.ones((bands, count))", r"own/00\.wav.* the shape \(12, 200\).* about 200 frames"),
        ("return np.ones(count)", r"own/00\.wav.* the shape \(200,\)"),
        ("return np.ones((len(samples), 2))", r"own/00\.wav.* the shape \(\d+, 2\)"),
        ("return np.ones((count, 2), complex)", r"own/00\.wav.* complex128"),
        ("pass", r"own/00\.wav.* NoneType"),
        ("raise SystemExit('no')", r"own/00\.wav.* SystemExit"),
    ],
)
def test_a_fault_names_the_function_and_the_recording_and_writes_nothing(featurize, tmp_path, body, message):
    with pytest.raises(PcgflowError, match=message) as error:
        featurize(HEAD + body)
    assert "my_features.py:envelope" in str(error.value) and "\n" not in str(error.value)
    assert [path for path in tmp_path.glob("lab/data/features/**/*") if path.is_file()] == []


@pytest.mark.parametrize(
    ("source", "store", "message"),
    [
        (ENVELOPE.replace("def envelope", "def envelop"), {}, "has no function envelope; did you mean envelop"),
        ("import scipi", {}, "line 1: ModuleNotFoundError"),
        (HEAD + "return np.random.rand(count, 2)", {}, "other frames each time"),
        (ENVELOPE, {"like": "psd_cnn"}, "12 values a frame, and mine needs 17"),
        (ENVELOPE, {"mels": 12}, "mels does not reach a function"),
        (ENVELOPE, {"frames": "logmell"}, "did you mean logmel"),
        (ENVELOPE, {"frames": "logmel", "options": {"a": 1}}, "options are for a function"),
        (ENVELOPE, {"frames": "../lab/my_features.py:envelope"}, "outside the workspace"),
    ],
)
def test_a_function_that_cannot_be_used_is_named(featurize, source, store, message):
    with pytest.raises(PcgflowError, match=message):
        featurize(source, **store)


@pytest.mark.slow
def test_each_saved_model_keeps_its_own_code_also_for_an_import_inside_the_function(featurize, recordings, tmp_path):
    source = ENVELOPE.replace(
        "    edges =", "    from parts.sizes import BANDS as bands\n    assert len(samples) < 2e4\n    edges ="
    )
    rows, lab = recordings.assign(label=recordings["murmur"]), tmp_path / "lab"
    for bands in (4, 6):
        (lab / "parts").mkdir(parents=True)
        (lab / "parts/sizes.py").write_text(f"BANDS = {bands}")
        plan, _ = featurize(source)
        model, _ = train_model(plan, rows[:8], rows[8:], TrainingContext(lab / "data/features", lab, "cpu"))
        replace(model, seen=None).save(tmp_path / f"model{bands}")
        shutil.rmtree(lab)

    four, six = (pcgflow.Classifier.load(model=tmp_path / f"model{bands}") for bands in (4, 6))
    samples = read_audio(write_heart(tmp_path / "murmur.wav", 99, murmur="systolic")).samples
    widths = [
        extract(samples, dict(each.model.card.plan.stores), None)["envelope"].shape[1] for each in (four, six, four)
    ]
    assert widths == [4, 6, 4]
    assert pcgflow.predict(tmp_path / "murmur.wav", model=tmp_path / "model6").label == "murmur"
    assert "AssertionError" in six.of_file(write_heart(tmp_path / "long.wav", seconds=12)).error
    (tmp_path / "model4/code.json").unlink()
    with pytest.raises(PcgflowError, match="damaged"):
        pcgflow.Classifier.load(model=tmp_path / "model4")
