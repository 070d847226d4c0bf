"""Reading YAML as DVC does, and writing it back with its comments."""

import io
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.tokens import ScalarToken

from pcgflow.common.errors import PcgflowError


def read_text(path: Path) -> str:
    """Return the text of one of a workspace's YAML files."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except FileNotFoundError:
        raise PcgflowError(f"{path} is missing; make a workspace with `pcgflow init DIR`.") from None
    except UnicodeError as error:
        raise PcgflowError(f"{path.name} is not valid YAML: {error}.") from None


def parse_yaml(text: str, name: str) -> Any:
    """Return the plain values in the text of the file `name`. This is YAML 1.2, in which 1e-3 is a number."""
    try:
        return YAML(typ="safe").load(text)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        raise PcgflowError(f"{name} is not valid YAML{place}: {getattr(error, 'problem', error)}.") from None


def parse_document(text: str) -> Any:
    """Return values that remember their comments, style and lines, for `document_text` to write."""
    return _round_trip().load(text)


def document_text(document: Any) -> str:
    """Return a document as YAML."""
    text = io.StringIO()
    _round_trip().dump(document, text)
    return text.getvalue()


def text_spans(text: str) -> list[range]:
    """Return the positions in `text` of each of its keys and values."""
    tokens = YAML(typ="safe", pure=True).scan(text)
    return [range(token.start_mark.index, token.end_mark.index) for token in tokens if isinstance(token, ScalarToken)]


def _round_trip() -> YAML:
    yaml = YAML()
    yaml.width = 4096
    yaml.preserve_quotes = True
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.representer.add_representer(type(None), lambda to, _: to.represent_scalar("tag:yaml.org,2002:null", "null"))
    return yaml
