"""Every command, flag, default, field, name and route of the release is still there."""

import json
import sys

import pytest

from support.sounds import write_heart
from support.workspaces import call

DESCRIBE = """
import dataclasses, inspect, json, pcgflow, pcgflow.cli, typer.main

def parameter(given):
    kind = given.type_descriptor.validation_annotation
    return {
        "kind": given.param_type_name, "flags": [*given.opts, *given.secondary_opts], "default": given.default,
        "required": given.required, "many": given.multiple or given.nargs == -1,
        "choices": list(getattr(kind, "__members__", ())), "range": [given.min, given.max],
    }

root = typer.main.get_command(pcgflow.cli.app)
print(json.dumps({
    "commands": {name: list(map(parameter, found.params)) for name, found in {"": root, **root.commands}.items()},
    "names": pcgflow.__all__,
    "signatures": {
        name: [[p.name, str(p.kind), repr(p.default)] for p in inspect.signature(getattr(pcgflow, name)).parameters.values()]
        for name in ("predict", "segment", "Prediction", "Segmentation")
    },
}, default=str))
"""  # noqa: E501
REQUIRED = "<class 'inspect._empty'>"


@pytest.fixture(scope="module")
def described(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("interface")
    return [json.loads(call(folder, python, "-c", DESCRIBE).stdout) for python in (release / "python", sys.executable)]


def test_commands_keep_their_arguments_flags_and_defaults(described):
    then, today = (interface["commands"] for interface in described)
    assert len(then) == 15
    for command, parameters in then.items():
        arguments = [found for found in today[command] if found["kind"] == "argument"]
        options = {flag: found for found in today[command] for flag in found["flags"]}
        for old in parameters:
            same = [arguments.pop(0)] if old["kind"] == "argument" else [options[flag] for flag in old["flags"]]
            for new in same:
                where = f"{command} {old['flags']}"
                assert [new[name] for name in ("default", "many", "range")] == [
                    old[name] for name in ("default", "many", "range")
                ], where
                assert new["required"] <= old["required"], where
                assert not new["choices"] or set(new["choices"]) >= set(old["choices"]) > set(), where
        assert sum(new["required"] for new in today[command]) <= sum(old["required"] for old in parameters), command


def test_the_api_keeps_its_names_and_adds_only_optional_arguments_and_fields(described):
    then, today = described
    assert set(then["names"]) <= set(today["names"])
    for name, old in then["signatures"].items():
        new = today["signatures"][name]
        assert new[: len(old)] == old
        assert REQUIRED not in [default for *_, default in new[len(old) :]]


@pytest.mark.parametrize("command", ["predict --format csv", "predict --format jsonl", "segment --format jsonl"])
def test_rows_keep_their_fields_in_order(release, tmp_path, command):
    write_heart(tmp_path / "a.wav")

    def fields(pcgflow):
        line = call(tmp_path, pcgflow, *command.split(), "a.wav").stdout.splitlines()[0]
        return line.split(",") if command.endswith("csv") else list(json.loads(line))

    then = fields(release / "pcgflow")
    assert fields("pcgflow")[: len(then)] == then
