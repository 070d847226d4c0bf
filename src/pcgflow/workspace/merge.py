"""A three-way merge of YAML files, which keeps the user's values and comments.

`base` is the template that the user's file began as, and `new` is the template of today.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ruamel.yaml.comments import CommentedMap, CommentedSeq

from pcgflow.workspace.yaml_text import document_text, parse_document, text_spans

Key = tuple[Any, ...]
"""The names that lead to a value."""
ABSENT: Any = object()


class _Comment(NamedTuple):
    key: Key
    text: str
    """Empty for an empty line."""
    is_behind: bool
    """Whether it stands behind its key, and not above it."""


def merge_values(base: Any, user: Any, new: Any, join_lists: bool = False) -> Any:
    """Return `new` with the user's changes to `base`. Where both changed a value, the user's stays.

    With `join_lists`, a list takes the items that either side added, and loses those that either removed.
    """
    if user == base:
        return new
    if isinstance(user, dict) and isinstance(new, dict):
        base = base if isinstance(base, dict) else {}
        merged = {
            key: merge_values(base.get(key, ABSENT), user.get(key, ABSENT), new.get(key, ABSENT), join_lists)
            for key in {**new, **user}
        }
        return {key: value for key, value in merged.items() if value is not ABSENT}
    if join_lists and all(isinstance(value, list) for value in (base, user, new)):
        kept = [item for item in new if item in user or item not in base]
        return kept + [item for item in user if item not in base and item not in new]
    return user


def differences(before: Any, after: Any, key: Key = ()) -> Iterator[tuple[Key, Any, Any]]:
    """Yield each value that differs, with its key. One side is `ABSENT` where it was added or removed."""
    if isinstance(before, dict) and isinstance(after, dict):
        for name in {**after, **before}:
            yield from differences(before.get(name, ABSENT), after.get(name, ABSENT), (*key, name))
    elif before != after:
        yield key, before, after


def value_at(values: Any, key: Key) -> Any:
    """Return the value that `key` leads to, or `ABSENT`."""
    for name in key:
        values = values.get(name, ABSENT) if isinstance(values, dict) else ABSENT
    return values


def merged_text(values: dict[str, Any], base: str, user: str, new: str) -> str:
    """Return `values` in the layout of the new template, with its comments and those that the user wrote."""
    # ruamel ties a comment to the value before it, where an edit would move or lose it. So comments go in as text.
    document = parse_document(_without_comments(new))
    _assign(document, values)
    of_templates = {comment.text for comment in _comments(base) + _comments(new)}
    comments = [comment for comment in _comments(new) if value_at(values, comment.key) is not ABSENT]
    comments += [comment for comment in _comments(user) if comment.text and comment.text not in of_templates]
    return _with_comments(document_text(document), comments)


def _assign(document: CommentedMap, values: dict[str, Any]) -> None:
    for key in [key for key in document if key not in values]:
        del document[key]
    for key, value in values.items():
        if isinstance(value, dict) and isinstance(document.get(key), dict):
            _assign(document[key], value)
        elif key not in document or document[key] != value:
            document[key] = _styled(value)


def _styled(value: Any) -> Any:
    """A copy in which what holds only plain values stands on one line, as in the templates."""
    styled: Any
    if isinstance(value, dict):
        styled = CommentedMap((key, _styled(item)) for key, item in value.items())
        items = list(value.values())
    elif isinstance(value, list):
        styled = CommentedSeq(_styled(item) for item in value)
        items = value
    else:
        return value
    if not any(isinstance(item, dict | list) for item in items):
        styled.fa.set_flow_style()
    return styled


def _key_lines(node: Any, key: Key = ()) -> dict[Key, int]:
    """The line on which each key stands, outer keys first."""
    lines = {}
    if isinstance(node, CommentedMap):
        for name, value in node.non_merged_items():
            lines[(*key, name)] = node.lc.key(name)[0]
            lines |= _key_lines(value, (*key, name))
    return lines


def _split_lines(text: str) -> list[tuple[str, str]]:
    """Each line as its content and its comment. A `#` inside a quoted or block text starts none."""
    in_text = {place for span in text_spans(text) for place in span}
    lines, start = [], 0
    for line in text.split("\n"):
        hashes = (column for column, letter in enumerate(line) if letter == "#" and start + column not in in_text)
        column = next(hashes, len(line))
        lines.append((line[:column].rstrip(), line[column:].strip()))
        start += len(line) + 1
    return lines


def _without_comments(text: str) -> str:
    return "".join(f"{content}\n" for content, _ in _split_lines(text) if content)


def _comments(text: str) -> list[_Comment]:
    key_on_line: dict[int, Key] = {}
    for key, number in _key_lines(parse_document(text)).items():
        key_on_line.setdefault(number, key)
    comments = []
    for number, (content, comment) in enumerate(_split_lines(text.rstrip())):
        if not content:
            following = min((other for other in key_on_line if other > number), default=-1)
            comments.append(_Comment(key_on_line.get(following, ()), comment, is_behind=False))
        elif comment:
            preceding = max((other for other in key_on_line if other <= number), default=-1)
            comments.append(_Comment(key_on_line.get(preceding, ()), comment, is_behind=True))
    return comments


def _with_comments(text: str, comments: list[_Comment]) -> str:
    """A comment whose key has gone goes above the nearest key around it, or else to the end."""
    key_lines = _key_lines(parse_document(text))
    lines = text.removesuffix("\n").split("\n")
    above: dict[int, list[str]] = {}
    for key, comment, is_behind in comments:
        nearest = next((key[:size] for size in range(len(key), 0, -1) if key[:size] in key_lines), None)
        number = len(lines) if nearest is None else key_lines[nearest]
        if is_behind and nearest == key and "#" not in lines[number]:
            lines[number] += f"  {comment}"
        else:
            above.setdefault(number, []).append(comment)
    result = []
    for number, line in enumerate([*lines, ""]):
        indent = line[: len(line) - len(line.lstrip())]
        result += [indent + comment if comment else "" for comment in above.get(number, [])]
        result.append(line)
    return "\n".join(result)
