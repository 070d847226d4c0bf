"""Every command, flag, default, field, name and route that a release's manual shows is still there."""

import base64
import json
import re
import sys
from functools import cache, partial

import pytest
import requests

from pcgflow.workspace.templates import TEMPLATE
from support.release import FIRST, FOURTH, SECOND, THIRD, released_file
from support.servers import serving
from support.sounds import write_heart, write_study
from support.workspaces import CHECKOUT, call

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
        for name in pcgflow.__all__ if name not in ("PcgflowError", "Classifier", "Recordings")
    } | {
        f"{kind}.{name}": [[p.name, str(p.kind), repr(p.default)] for p in inspect.signature(getattr(getattr(pcgflow, kind), name)).parameters.values()]
        for kind, names in {"Classifier": "load predict embed save export", "Recordings": "audio folds examples"}.items()
        for name in names.split() if kind in pcgflow.__all__
    },
}, default=str))
"""  # noqa: E501
REQUIRED = "<class 'inspect._empty'>"


@cache
def interface_of(python):
    return json.loads(call(CHECKOUT / "tests", python, "-P", "-c", DESCRIBE).stdout)


@pytest.fixture
def described(release):
    return interface_of(release / "python"), interface_of(sys.executable)


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    """Returns what a `pcgflow` prints for a command on `a.wav` or `study`. Today's is asked once for all releases."""
    folder = tmp_path_factory.mktemp("interface")
    write_heart(folder / "a.wav")
    write_study(folder / "study", patients=12, seconds=4)
    return cache(lambda pcgflow, command: call(folder, pcgflow, *command.format(abs(hash(pcgflow))).split()).stdout)


@pytest.mark.parametrize(("params_format", "commit"), list(enumerate([FIRST, SECOND, THIRD, FOURTH], 1)))
def test_upgrade_knows_the_released_templates(params_format, commit):
    assert (TEMPLATE / f"format{params_format}/params.yaml").read_text() == released_file("params.yaml", commit)
    assert (TEMPLATE / "format1/stages.yaml").read_text() == released_file("dvc.yaml", commit)


def test_commands_keep_their_arguments_flags_and_defaults(described):
    then, today = (interface["commands"] for interface in described)
    assert len(then) >= 15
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
        by_place = [parameter for parameter in old if parameter[1] != "KEYWORD_ONLY"]
        assert new[: len(by_place)] == by_place, name
        assert [parameter for parameter in old if parameter not in new] == [], name
        assert REQUIRED not in [parameter[2] for parameter in new if parameter not in old], name


@pytest.mark.parametrize("command", ["predict --format csv", "predict --format jsonl", "segment --format jsonl"])
def test_rows_keep_their_fields_in_order(release, printed, command):
    def fields(pcgflow):
        line = printed(pcgflow, f"{command} a.wav").splitlines()[0]
        return line.split(",") if command.endswith("csv") else list(json.loads(line))

    then = fields(release / "pcgflow")
    assert fields("pcgflow")[: len(then)] == then


def assert_fields_kept(today, then, where="the result"):
    """At every depth, the release's fields come first and in their order."""
    if isinstance(then, dict):
        assert list(today)[: len(then)] == list(then), where
        for name, value in then.items():
            assert_fields_kept(today[name], value, name)
    elif isinstance(then, list) and then and today:
        assert_fields_kept(today[0], then[0], where)


@pytest.mark.parametrize(
    "command",
    [
        "predict study --by patient --format jsonl",
        "evaluate study --task murmur --format json",
        "adapt study --task gallop --out {} --format json",
    ],
)
def test_results_on_a_folder_keep_their_fields_in_order(later, printed, command):
    today, then = (json.JSONDecoder().raw_decode(printed(each, command))[0] for each in ("pcgflow", later / "pcgflow"))
    assert_fields_kept(today, then)


def test_the_server_keeps_its_routes_and_their_fields(later, tmp_path):
    audio = write_heart(tmp_path / "a.wav").read_bytes()
    records = {"dataframe_records": [{"audio": base64.b64encode(audio).decode()}]}

    def predictions(pcgflow, name):
        (tmp_path / name).mkdir()
        with serving(tmp_path / name, command=pcgflow) as url:
            get, post = (partial(call_route, url, method) for method in ("GET", "POST"))
            row = post("/predict?task=murmur", data=audio).json()
            documented = get("/openapi.json").json()
            for path in ("/", "/ping", "/health", "/version"):
                get(path)
            fields = {
                "predict": row,
                "form": post("/predict", files={"file": audio}).json(),
                "invocations": post("/invocations", json=records).json(),
            }
            metrics = re.findall(r"^# TYPE (pcgflow_\w+ \w+)", get("/metrics").text, re.MULTILINE)
            routes = [f"{method} {path}" for path, methods in documented["paths"].items() for method in methods]
            return fields, {*metrics, *routes}

    (today, names_today), (then, names_then) = predictions("pcgflow", "today"), predictions(later / "pcgflow", "then")
    assert_fields_kept(today, then)
    assert names_today >= names_then >= {"post /predict", "post /invocations", "get /metrics"}


def call_route(url, method, path, **content):
    response = requests.request(method, url + path, timeout=60, **content)
    assert response.status_code == 200, (path, response.text)
    return response
