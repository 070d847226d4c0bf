import json

import pandas as pd

import pcgflow
from pcgflow.common.hashing import digest, name_hash
from pcgflow.models.inference.seen import Seen, read_seen
from support.sounds import write_heart, write_study

ROWS = pd.DataFrame(
    {"group": ["own/123456", "own/2", "circor/3"], "audio_digest": list(map(digest, "abc")), "source": "x"}
)


def test_an_id_can_only_be_tested_with_one_of_the_teams_recordings(tmp_path):
    Seen.of(ROWS, ROWS[:0]).save(tmp_path)
    seen, text = read_seen(tmp_path), (tmp_path / "heard.json").read_text()
    assert [name_hash(group) in text for group in ROWS["group"]] == [False, False, True]
    assert not any(key in text for key in seen.unlocked(ROWS["audio_digest"]).keys)
    recorded_anew = ROWS.assign(audio_digest=list(map(digest, "def")))
    assert seen.knows(recorded_anew).tolist() == [False, False, True]
    assert seen.unlocked([digest("c")]).knows(recorded_anew).tolist() == [False, False, True]  # A public recording.
    assert seen.unlocked([digest("b")]).knows(recorded_anew).all()


def test_a_model_of_public_recordings_keeps_the_first_format(tmp_path):
    Seen.of(ROWS[2:], ROWS[:0]).save(tmp_path)
    assert list(json.loads((tmp_path / "heard.json").read_text())) == ["trained", "tuned", "sources", "out_of_fold"]


def test_whoever_adapted_a_model_is_warned_of_the_same_ids_with_other_audio(tmp_path, monkeypatch):
    folder = write_study(tmp_path / "study", patients=12, seconds=3)
    pcgflow.adapt(folder, tmp_path / "model", task="gallop")
    for seed, file in enumerate(sorted(folder.rglob("*.wav"))):
        write_heart(file, 9000 + seed, 3)
    assert "knows the IDs of 12 of these people" in str(pcgflow.evaluate(folder, model=tmp_path / "model").findings)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "stranger"))
    assert "knows the IDs" not in str(pcgflow.evaluate(folder, model=tmp_path / "model").findings)
