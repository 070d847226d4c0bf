import io

from pcgflow.flows.upkeep.console import RunConsole, expected_stages
from support.toy import PARAMS


def test_trainings_that_were_done_beside_the_first_leave_the_estimate():
    log = io.StringIO()
    console = RunConsole(PARAMS, {}, log, verbose=False)
    for stage in expected_stages(PARAMS):
        console.on_line(f"Running stage '{stage}':")
        if stage.startswith("train@"):
            break
    for name in PARAMS.train.models:
        console.on_line(f"Note: {name} is trained after 20 min.")
    console.end()
    assert log.getvalue().endswith("about 75 s left\n")  # 17 results to take, and three other stages.


def test_a_warning_that_every_stage_gives_is_shown_once(capsys):
    log = io.StringIO()
    console = RunConsole(PARAMS, {}, log, verbose=False)
    for name in PARAMS.train.models:
        console.on_line(f"Running stage 'train@{name}':")
        console.on_line("Note: Not training on cuda, which fails.")
    assert capsys.readouterr().err.count("Not training on cuda") == 1
    assert log.getvalue().count("Not training on cuda") == len(PARAMS.train.models)
