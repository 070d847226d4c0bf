import sys

import pytest

from support.workspaces import call

STAGE = """
import atexit
from pcgflow.flows.runtime.fork_server import quick_exit_on_success

atexit.register(print, "slow exit")
with quick_exit_on_success():
    atexit.register(print, "a library's handler")
    {work}
"""


@pytest.mark.parametrize(
    ("work", "status", "printed"),
    [
        ("print('work')", 0, ["work", "a library's handler"]),
        ("raise SystemExit(3)", 3, ["a library's handler", "slow exit"]),
        ("raise ValueError", 1, ["a library's handler", "slow exit"]),
    ],
)
def test_a_quick_exit_loses_no_output_handler_or_failure(tmp_path, work, status, printed):
    done = call(tmp_path, sys.executable, "-c", STAGE.format(work=work), status=status, PYTHONUNBUFFERED="")
    assert done.stdout.splitlines() == printed
