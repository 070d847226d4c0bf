import io
import re
from types import SimpleNamespace

import pytest

from pcgflow.upkeep import console as module
from pcgflow.upkeep.console import RunConsole, expected_stages
from pcgflow.workspace.events import Event
from support.toy import PARAMS


@pytest.mark.parametrize("slowness", [1, 2.5])
def test_the_estimate_follows_the_pace_of_a_busy_machine_through_the_trainings(monkeypatch, slowness):
    def minutes_said():
        return int(re.findall(r"bout (\d+) min left", log.getvalue())[-1])

    log, clock = io.StringIO(), SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(module, "time", clock)
    console, stages = RunConsole(PARAMS, {}, log, verbose=False), expected_stages(PARAMS)
    each = 1.3 * slowness * module._TRAINING_SECONDS["cpu"]
    afterwards = slowness * sum(module._PUBLIC_SECONDS[stage] for stage in ("evaluate", "gate"))
    for stage in stages[: stages.index("featurize") + 2]:
        console.on_event(Event("started", stage=stage))
        clock.now += slowness * module._PUBLIC_SECONDS.get(stage, 0)
    for done, name in enumerate(PARAMS.train.models, 1):
        clock.now += each
        console.on_event(Event("trained", f"{name} is trained after 20 min.", f"train@{name}"))
        assert 60 * minutes_said() == pytest.approx((len(PARAMS.train.models) - done) * each + afterwards, rel=0.25)
