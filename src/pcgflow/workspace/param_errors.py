"""pydantic's errors in the words of params.yaml."""

from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from pcgflow.common.text import some_of, suggest
from pcgflow.corpora.params import CorporaParams
from pcgflow.workspace.typing_slips import explain_refused_value


def explain_errors(error: ValidationError, kind: type[BaseModel]) -> str:
    """Return the first few faults that validating a `kind` has found, with misspelt names first."""
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    return some_of(list(dict.fromkeys(_explain(problem, kind) for problem in problems)), 3)


def _explain(problem: Any, kind: type[BaseModel]) -> str:
    *parents, last = problem["loc"] or ("",)
    where = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"{where} is not a parameter; {suggest(str(last), _section(kind, parents).model_fields)}"
    if problem["type"] == "missing":
        return f"{where} is missing"
    if problem["type"] == "value_error":
        return f"{where}: {problem['ctx']['error']}".removeprefix(": ")
    if slip := explain_refused_value(problem["input"]):
        return f"{where} {slip}"
    return f"{where} is {problem['input']!r}, but {problem['msg'].removeprefix('Input ')}"


def _section(kind: Any, path: list[Any]) -> Any:
    for name in path:
        if kind is CorporaParams and name not in kind.model_fields:
            name = "own"
        kind = kind.model_fields[name].annotation if hasattr(kind, "model_fields") else get_args(kind)[-1]
        while get_origin(kind) not in (None, dict):  # An optional or annotated section names its class first.
            kind = get_args(kind)[0]
    return kind
