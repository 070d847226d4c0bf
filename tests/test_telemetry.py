"""No library reports to its makers. These run without pcgflow's variables, and in a network of their own."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from support.workspaces import GIT, aliases, call, set_models, set_params

pytestmark = pytest.mark.slow

NO_NETWORK = ["unshare", "--map-root-user", "--net"]
WITH_LOOPBACK = """
import fcntl, os, socket, struct, sys
SIOCSIFFLAGS, IFF_UP = 0x8914, 1
fcntl.ioctl(socket.socket(), SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
os.execvp(sys.argv[1], sys.argv[1:])
"""
CACHES = (".cache/matplotlib/", ".cache/fontconfig/", ".cache/pcgflow/")


def test_predicting_and_a_pipeline_in_a_clone_leave_no_telemetry_file(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*NO_NETWORK, "true"], capture_output=True).returncode:
        pytest.skip("this system gives a process no network of its own")
    home, first, clone = tmp_path / "home", tmp_path / "first", tmp_path / "clone"
    home.mkdir()
    variables = {
        "HOME": home,
        "PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}",
        "DVC_SITE_CACHE_DIR": tmp_path / "dvc",
        "OMP_NUM_THREADS": 1,
    }
    bare = ["env", "-i", *(f"{name}={value}" for name, value in variables.items())]

    def offline(folder, *command):
        return call(folder, *bare, *NO_NETWORK, sys.executable, "-c", WITH_LOOPBACK, *command).stdout

    example = "first/examples/simulated_normal.wav"
    program = f"import pcgflow; pcgflow.init('first', demo=True); print(pcgflow.predict('{example}'))"
    assert "shipped-abnormal" in offline(tmp_path, "python", "-c", program)
    set_models(first, "abnormal-energy_logistic")
    set_params(first, {"corpora.simulated.patients": 45, "segment.recordings_per_source": 5, "evaluate.resamples": 100})
    call(first, *GIT, "add", ".")
    call(first, *GIT, "commit", "-m", "Start")
    call(tmp_path, "git", "clone", first, clone)
    offline(clone, "dvc", "repro")
    assert aliases(clone) == {"challenger": 1}
    assert "pcgflow-abnormal/1" in offline(clone, "pcgflow", "predict", "examples", "--model", "challenger")

    left = [file.relative_to(home).as_posix() for file in home.rglob("*") if file.is_file()]
    assert [name for name in left if not name.startswith(CACHES)] == []
    assert [*clone.rglob("*telemetry*"), *clone.rglob("*device_id*")] == []


@pytest.mark.parametrize(("given", "expected"), [([], "1"), (["ORT_DISABLE_TELEMETRY=0"], "0")])
def test_onnxruntimes_switch_is_set_before_its_import_unless_the_user_set_it(tmp_path, given, expected):
    program = "import os, sys, pcgflow; print(os.environ['ORT_DISABLE_TELEMETRY'], 'onnxruntime' in sys.modules)"
    done = call(tmp_path, "env", "-u", "ORT_DISABLE_TELEMETRY", *given, sys.executable, "-c", program)
    assert done.stdout.split() == [expected, "False"]
