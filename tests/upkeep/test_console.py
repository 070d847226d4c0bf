import io
import re
from types import SimpleNamespace

import pytest

from pcgflow.upkeep import console as module
from pcgflow.upkeep.console import RunConsole, expected_stages
from pcgflow.workspace.events import Event
from support.toy import PARAMS

STAGES = expected_stages(PARAMS)
TRAININGS = [stage for stage in STAGES if stage.startswith("train@")]


@pytest.fixture
def follow(monkeypatch):
    """Plays a run whose trainings end at these times, and returns each time left that it said beside the true one."""
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(module, "time", clock)

    def play(ends, stage_seconds, last_times):
        log, said = io.StringIO(), []
        console = RunConsole(PARAMS, last_times, log, verbose=False)

        def tell(event):
            before = log.tell()
            console.on_event(event)
            if found := re.search(r"bout (\d+) (s|min) left", log.getvalue()[before:]):
                said.append((int(found[1]) * {"s": 1, "min": 60}[found[2]], clock.now))

        for stage in STAGES:
            tell(Event("started", stage=stage))
            if stage == TRAININGS[0]:
                tell(Event("queued", " ".join(TRAININGS[: len(ends)])))
                started = clock.now
                for training, end in zip(TRAININGS, ends, strict=False):
                    clock.now = started + end
                    tell(Event("trained", "It is trained.", training))
            clock.now += 1 if stage in TRAININGS else stage_seconds
            tell(Event("finished", stage=stage))
        return [(seconds, clock.now - when) for seconds, when in said]

    return play


@pytest.mark.parametrize(("each", "stage_seconds"), [(4, 8), (45, 15), (300, 60)])
def test_a_first_run_says_no_time_left_until_a_training_has_shown_the_machines_pace(follow, each, stage_seconds):
    said = follow([each * done for done in range(1, len(TRAININGS) + 1)], stage_seconds, {})
    assert len(said) == 2 * len(TRAININGS) + 2
    assert [seconds for seconds, _ in said] == pytest.approx([left for _, left in said], rel=0.3)


def test_a_later_run_goes_by_the_last_ones_times_from_its_start(follow):
    ends, last_times = [45 * done for done in range(1, len(TRAININGS) + 1)], {}
    follow(ends, 15, last_times)
    seconds, left = follow(ends, 15, last_times)[0]
    assert seconds == pytest.approx(left, rel=0.1)
    assert left > ends[-1]


def test_trainings_that_dvc_skips_take_no_time(follow):
    seconds, left = follow([60, 120], 15, {})[0]
    assert seconds == pytest.approx(left, rel=0.3)
