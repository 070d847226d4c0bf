"""docs/tutorial.md, followed as a reader would."""

import re
import shlex

import pytest
from ruamel.yaml import YAML

from support.workspaces import CHECKOUT, call, set_params

BLOCK = re.compile(r"^```(console|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def wording(line):
    """Figures and digests differ a little between machines, and with them the widths of columns."""
    return " ".join(re.sub(r"\b[0-9a-f]{8}\b|(?<![/\d])\d+(\.\d+)?|─+", "#", line).split())


@pytest.mark.slow
def test_its_commands_print_what_it_shows(tmp_path):
    folder, commands = tmp_path, []
    for kind, text in BLOCK.findall((CHECKOUT / "docs/tutorial.md").read_text(encoding="utf-8")):
        if kind == "yaml":
            sections = YAML().load(text).items()
            set_params(folder, {f"{name}.{key}": value for name, part in sections for key, value in part.items()})
            continue
        for step in text.split("$ ")[1:]:
            command, *shown = step.splitlines()
            commands.append(command)
            if command.startswith("cd "):
                folder /= command.removeprefix("cd ")
                continue
            printed = set(map(wording, call(folder, *shlex.split(command)).stdout.splitlines()))
            assert [line for line in shown if line != "…" and wording(line) not in printed] == [], command
    assert {"init", "predict", "run", "promote", "rollback"} <= {command.split()[1] for command in commands}
