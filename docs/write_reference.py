"""Writes the pages of the reference that the code already knows. `make docs` runs it, and a test compares them."""

import ast
import dataclasses
import importlib
import inspect
import json
import typing
from collections.abc import Iterator
from enum import EnumType
from itertools import pairwise
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel

import pcgflow
from pcgflow import flows
from pcgflow.cli import app
from pcgflow.models.architectures.catalog import ARCHITECTURES
from pcgflow.workspace.params import Params

MARK = "<!-- Generated from the code by `make docs`. -->"
CLASSIFIER_METHODS = ("load", "predict", "embed", "save", "export")
SEGMENTERS = {"network": "The segmenter's network", "springer": "Springer's segmenter"}


def cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def field_docs(kind: type) -> dict[str, str]:
    """The strings that follow a class's fields in its source, and in that of its bases."""
    found = {}
    for base in reversed([base for base in kind.__mro__ if base.__module__.startswith("pcgflow")]):
        for node, after in pairwise(ast.parse(inspect.getsource(base)).body[0].body):
            if isinstance(node, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[node.target.id] = after.value.value
    return found


def commands() -> Iterator[str]:
    yield "# Commands\n\nResults go to standard output, and progress and logs to standard error. A mistake ends a"
    yield "command with one sentence and status 1; `PCGFLOW_DEBUG=1` shows its traceback."
    for command in (found.callback for found in app.registered_commands if not found.hidden):
        name, usage, rows = command.__name__.replace("_", "-"), [], []
        for param in inspect.signature(command).parameters.values():
            if param.annotation is typer.Context:
                continue
            is_described = typing.get_origin(param.annotation) is typing.Annotated
            plain = typer.Argument() if param.default is param.empty else typer.Option()
            kind, info = typing.get_args(param.annotation) if is_described else (param.annotation, plain)
            if isinstance(info, typer.models.ArgumentInfo):
                usage.append(word := info.metavar or param.name.upper())
            else:  # Typer keeps the name of a flag in the place of its default.
                flag = info.default if isinstance(info.default, str) else f"--{param.name.replace('_', '-')}"
                word = f"{flag} {info.metavar or ''}".strip()
            choices = f" One of {', '.join(f'`{choice}`' for choice in kind)}." if isinstance(kind, EnumType) else ""
            default = {param.empty: "required", None: ""}.get(param.default, param.default)
            if info.help or choices or word not in usage:
                rows.append(
                    f"| `{word}` | {'' if default is False else default} | {cell((info.help or '') + choices)} |"
                )
        yield f"\n## {name}\n\n`{' '.join(['pcgflow', name, *usage])}`\n\n{inspect.getdoc(command)}"
        yield from ["\n| option | default | meaning |\n|---|---|---|", *rows] if rows else ()


def inner_section(annotation: Any) -> tuple[type[BaseModel] | None, str]:
    """The settings that a field holds, and `.NAME` if it holds them by name."""
    kinds = [annotation, *typing.get_args(annotation)]
    inner = next((kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)), None)
    return inner, ".NAME" if typing.get_origin(annotation) is dict else ""


def section(kind: type[BaseModel], path: str, seen: dict[type, str]) -> Iterator[str]:
    yield f"\n## {path}\n" if path else ""
    if kind in seen:
        yield f"As in `{seen[kind]}`."
        return
    seen[kind], docs = path, field_docs(kind) | {"seed": field_docs(kind).get("seed", "Of all that is random here.")}
    fields = {name: field for name, field in kind.model_fields.items() if not field.exclude}
    sections = {name: inner_section(field.annotation) for name, field in fields.items()}
    plain = {name: field for name, field in fields.items() if not sections[name][0]}
    if plain:
        yield "| parameter | default | meaning |\n|---|---|---|"
    for name, field in plain.items():
        default = "required" if field.is_required() else f"`{json.dumps(field.get_default(call_default_factory=True))}`"
        choices = typing.get_args(field.annotation) if typing.get_origin(field.annotation) is typing.Literal else ()
        listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
        yield f"| `{name}` | {default} | {cell(docs[name] + listed)} |"
    for name, (inner, named) in sections.items():
        yield from section(inner, f"{path}.{name}{named}".lstrip("."), seen) if inner else ()


def parameters() -> Iterator[str]:
    yield "# Parameters\n\nThe sections of `params.yaml`. An entry of `architectures` with `defaults: NAME` takes"
    yield "from that entry of `defaults` whatever it does not state itself."
    yield from section(Params, "", {})


def function(name: str, found: Any, level: str) -> str:
    given = [param for param in inspect.signature(found).parameters.values() if param.name != "self"]
    signature = inspect.Signature([param.replace(annotation=param.empty) for param in given])
    return f"\n{level} {name}\n\n`{name}{signature}`\n\n{inspect.getdoc(found)}"


def api() -> Iterator[str]:
    yield "# Python API\n\nThese names of `pcgflow` are public, and all else in it is internal. The fields of a"
    yield "result are also the columns and JSON fields of its command."
    of_flows = {"flows.retrain": flows.retrain.fn, "flows.Retraining": flows.Retraining}
    for name, found in ({name: getattr(pcgflow, name) for name in pcgflow.__all__} | of_flows).items():
        if not inspect.isclass(found):
            yield function(name, found, "##")
            continue
        yield f"\n## {name}\n\n{inspect.getdoc(found)}"
        for member, value in inspect.getmembers(found):
            if isinstance(value, property):
                yield f"\n`{member}`: {inspect.getdoc(value)}"
        methods = {"Classifier": CLASSIFIER_METHODS, "Recordings": ("audio", "folds", "examples")}.get(name, ())
        yield from (function(f"{name}.{method}", getattr(found, method), "###") for method in methods)
        if dataclasses.is_dataclass(found) and not methods:
            docs = field_docs(found)
            yield "\n| field | meaning |\n|---|---|"
            yield from (f"| `{field.name}` | {cell(docs.get(field.name, ''))} |" for field in dataclasses.fields(found))


def architectures() -> Iterator[str]:
    yield "# Architectures\n\nAny of them trains on any task: add a line to `train.models`."
    for module in dict.fromkeys(revisions[-1].module for revisions in ARCHITECTURES.values()):
        yield f"\n## {module}\n\n{importlib.import_module(f'pcgflow.models.architectures.{module}').__doc__.strip()}"
    for module, title in SEGMENTERS.items():
        yield f"\n## {title}\n\n{importlib.import_module(f'pcgflow.features.segmentation.{module}').__doc__.strip()}"


def pages() -> dict[Path, str]:
    """Return the text of each page."""
    folder = Path(__file__).with_name("reference")
    writers = (commands, parameters, api, architectures)
    return {folder / f"{writer.__name__}.md": "\n".join([MARK, *writer(), ""]) for writer in writers}


if __name__ == "__main__":
    for file, text in pages().items():
        file.write_text(text, encoding="utf-8")
