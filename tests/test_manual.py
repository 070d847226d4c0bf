"""The README, the tutorial and the guides, followed as a reader would with an installed wheel.

The guides to Python, networks, features and teams, the work pool and the team's own flow have tests of their own.
"""

import os
import re
import runpy
import shutil

import pytest
from ruamel.yaml import YAML

import pcgflow
from pcgflow.common.ports import free_port
from support.guides import Shell, page
from support.sounds import write_valve_clinic
from support.workspaces import CHECKOUT, aliases, contents, set_params

BLOCK = re.compile(r"^```(console|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUN_BY_CI = ("make install", "make test", "dvc repro")  # .ci/run does the first two, and test_clones.py the third.
PAGES = ["README.md", *(str(file.relative_to(CHECKOUT)) for file in sorted(CHECKOUT.glob("docs/**/*.md")))]
NUMBER = re.compile(r"(-?(?<![/\d])\d+(?:\.\d+)?)")
TOLERANCE = 0.05


def wording(text):
    """Digests differ between machines, and so do the widths of columns."""
    return " ".join(re.sub(r"\b[0-9a-f]{8}\b|─+", "#", text).split())


def is_printed(shown, printed):
    """Figures differ a little between machines too."""
    words = NUMBER.split(wording(shown))
    pattern = NUMBER.pattern.join(map(re.escape, words[::2]))
    expected = pytest.approx([float(number) for number in words[1::2]], rel=TOLERANCE, abs=TOLERANCE)
    lines = "\n".join(map(wording, printed.splitlines()))
    return any([float(number) for number in match.groups()] == expected for match in re.finditer(pattern, lines))


def test_a_figure_that_is_off_counts_as_not_printed():
    assert is_printed("murmur   0.986  72", "a.wav murmur 0.97 72.1 …")
    assert not is_printed("murmur   0.986  72", "a.wav murmur 0.086 72")


@pytest.fixture
def follow(trained, shared):
    """Runs a page's commands, and checks that what it shows is printed. An ellipsis marks a cut."""

    def run(text, folder):
        with Shell(folder, PATH=f"{shared / 'environment/bin'}:{os.environ['PATH']}") as shell:
            for kind, block in BLOCK.findall(text):
                for name, part in YAML().load(block).items() if kind == "yaml" else ():
                    set_params(shell.folder, {f"{name}.{key}": value for key, value in part.items()})
                for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                    command, *shown = step.splitlines()
                    done = None if command.startswith("prefect") else shell.run(command)
                    printed = done.stdout + done.stderr if done else ""
                    parts = [part for line in shown for part in line.split("…")]
                    assert [part for part in parts if not is_printed(part, printed)] == [], f"{command}\n{printed}"
            return shell.folder

    return run


@pytest.mark.usefixtures("running_prefect")
def test_the_tutorial(follow, tmp_path):
    assert (follow(page("docs/tutorial.md"), tmp_path) / "mlflow.db").exists()


def test_the_readme_and_the_guides_that_need_no_workspace(follow, tmp_path):
    follow(page("README.md"), tmp_path)
    shutil.move(tmp_path / "tour/examples", tmp_path)
    follow(page("docs/judge.md"), tmp_path)
    follow(page("docs/serving.md").replace("8080", str(free_port())), tmp_path)
    assert {"pictures", "cycles", "labels", "murmur.onnx"} < {path.name for path in tmp_path.iterdir()}


@pytest.mark.usefixtures("running_prefect")
def test_the_study_of_a_clinic_ends_with_an_adapted_champion(follow, tmp_path):
    write_valve_clinic(tmp_path / "clinic")
    study = follow(page("docs/own-recordings.md"), tmp_path)
    assert aliases(study, "AS") == {"challenger": 1, "champion": 1}
    assert pcgflow.load_recordings(study, "AS").table["age"].max() == 81


def test_the_guides_to_a_workspace(follow, workspace):
    follow(page("docs/pipeline.md") + page("docs/unattended.md") + page("docs/audit.md"), workspace)
    assert (workspace / "dvc_plots/index.html").read_text().count("vegaEmbed(") == 3
    assert contents(workspace.with_name("as-it-was") / "data/models") == contents(workspace / "data/models")


@pytest.mark.parametrize("name", PAGES)
def test_a_command_that_no_test_runs_is_marked(name):
    unmarked = re.findall(r"(?<!<!-- not run by a test -->\n)```sh\n(.*?)```", page(name), re.DOTALL)
    assert [line for block in unmarked for line in block.splitlines() if not line.startswith(RUN_BY_CI)] == []


def test_the_reference_is_what_make_docs_writes():
    for file, text in runpy.run_path(CHECKOUT / "docs/write_reference.py")["pages"]().items():
        assert file.read_text(encoding="utf-8") == text
