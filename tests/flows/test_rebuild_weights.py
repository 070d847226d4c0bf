import sys

import pytest
import soundfile

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.corpora.simulated.other_sounds import other_sound
from pcgflow.features.segmentation.methods import load_segmenter
from pcgflow.models.inference.card import SHIPPED_FOLDER
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.screening import Analysis
from support.needs import need_programs
from support.workspaces import call, contents, refusal


@pytest.fixture
def sounds(tmp_path):
    for name, kind in {
        "002 - Rain/1-1-A.ogg": "noise",
        "pi/bd_808.flac": "knocks",
        "pi/perc_bell.flac": "tones",
    }.items():
        (tmp_path / "sounds" / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(tmp_path / "sounds" / name, other_sound(kind, 2, seed=0), 4 * RATE_HZ)
    return tmp_path / "sounds"


@pytest.mark.slow
def test_it_checks_its_needs_before_any_work(tmp_path, sounds):
    command = [sys.executable, "-m", "pcgflow", "rebuild-weights", "workspace", "weights", "--sounds", sounds]
    assert "need espeak-ng; install it" in refusal(tmp_path, *command, PATH=str(tmp_path))
    (sounds / "pi/perc_bell.flac").unlink()
    assert "no sounds for the val split" in refusal(tmp_path, *command)
    assert not (tmp_path / "workspace").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("running_prefect")
def test_one_command_rebuilds_every_shipped_file(tmp_path, sounds):
    need_programs("espeak-ng")
    options = ["--sounds", sounds, "--corpus", "simulated", "--examples", 6000]
    call(tmp_path, "pcgflow", "rebuild-weights", "workspace", "weights", *options)

    built = tmp_path / "weights"
    assert set(contents(built)) == {
        *contents(SHIPPED_FOLDER),
        "segmenters/network.json",
        "segmenters/springer.json",
    } - {"murmur_terms/regressions.json"}
    network = load_segmenter(built / "segmenters/network.json")
    heart, music = Analysis(simulate(10)[0], network), Analysis(other_sound("music", 10, seed=1), network)
    assert heart.beats.heart_rate_bpm == pytest.approx(72, abs=3)
    assert (heart.screening.has_heartbeat, music.screening.has_heartbeat) == (True, False)
    assert Model.load(built / "murmur").card.simulated
