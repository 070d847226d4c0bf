"""Reading YAML as DVC does, and writing it back with its comments."""

import io
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.constructor import DuplicateKeyError
from ruamel.yaml.reader import ReaderError
from ruamel.yaml.tokens import ScalarToken

from pcgflow.common.errors import PcgflowError

_SLIPS = {
    r"^(<{7}|={7}|>{7})( .*)?$": "it has the conflict markers of a merge, so keep one side of each",
    r"^```": "it has a code fence, so delete that line",
    r"^ *\t|^[^#]*:\t": "it has a tab, so type spaces there",
    r"^[^#]*\xa0": "it has a no-break space, as in text from a web page, so type that line again",
    r'^[^#]*"([A-Za-z]:)?\\[A-Za-z\\]': "a Windows path needs single quotation marks, or none",
    r"^ *\w+( *=|:\S)": "a name needs a colon and a space before its value",
}
"""What makes a line invalid that looks right, with the remedy. The first that is near the parser's fault is named."""
_LINES_BEFORE_A_FAULT = 2


def read_text(path: Path) -> str:
    """Return the text of one of a workspace's YAML files."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except FileNotFoundError:
        raise PcgflowError(f"{path} is missing; make a workspace with `pcgflow init DIR`.") from None
    except UnicodeError:
        raise PcgflowError(
            f"{path.name} is not in the encoding UTF-8, the only one that DVC reads; save it so."
        ) from None


def parse_yaml(text: str, name: str) -> Any:
    """Return the plain values in the text of the file `name`. This is YAML 1.2, in which 1e-3 is a number."""
    try:
        return YAML(typ="safe").load(text)
    except ReaderError:
        raise PcgflowError(f"{name} has control characters, as text in UTF-16 does; save it as UTF-8.") from None
    except (YAMLError, ValueError) as error:  # An impossible date is a ValueError.
        raise PcgflowError(f"{name} is not valid YAML{_describe_fault(error, text)}.") from None


def _describe_fault(error: Exception, text: str) -> str:
    """The parser notices a slip up to a few lines late, and then words it in its own terms."""
    mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
    if mark is None:
        return f": {problem}"
    if isinstance(error, DuplicateKeyError):
        return f" at line {mark.line + 1}: {str(problem).partition(' with value')[0]}; keep one of the two"
    lines = [(number, line) for number, line in enumerate(text.split("\n")[: mark.line + 1], 1) if line.strip()]
    for form, remedy in _SLIPS.items():
        for number, line in lines[-1 - _LINES_BEFORE_A_FAULT :]:
            if re.search(form, line):
                return f" at line {number}: {remedy}"
    return f" at line {mark.line + 1}: {problem}; check the indentation and the brackets there, and just above"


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
