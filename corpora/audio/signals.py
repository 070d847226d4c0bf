"""Telling the heart sound from the other signals that are recorded with it, by their names."""

import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from pcgflow.common.errors import AudioError
from pcgflow.common.text import some_of

_NAMES = (r"^pcg$", r"pcg|phono|heart.?sound|steth", r"audio|sound|\bmic")
"""Of a heart sound, the most certain first."""
_OTHERS = re.compile(
    r"e[ck]g|ppg|pleth|resp|abp|accel|gyro|seismo|^(i{1,3}|av[rlf]|v\d|mlii|[sgb]cg.*|acc.?[xyz]?|[ag]_?[xyz])$", re.I
)
_OTHER_UNITS = re.compile(r"m?g|m/s.*|mmhg|(deg|rad)/s|dps|bpm|%", re.IGNORECASE)
_KIND_IN_PATH = re.compile(r"[-_ .]?(?<![a-z])(pcg|e[ck]g|ppg|scg|acc)(?![a-z])")


def is_other_signal(name: str, unit: str = "") -> bool:
    """Return whether a signal's name or unit says that it is no sound."""
    return not re.search(_NAMES[1], name, re.IGNORECASE) and bool(_OTHERS.search(name) or _OTHER_UNITS.fullmatch(unit))


def heart_signal(names: list[str], units: list[str] | None = None) -> tuple[int, tuple[str, ...]]:
    """Return the place of the one signal that is the heart sound, and a note if another might be a sound too."""
    possible = [place for place, name in enumerate(names) if not is_other_signal(name, (units and units[place]) or "")]
    by_name = ([place for place in possible if re.search(form, names[place], re.IGNORECASE)] for form in _NAMES)
    named = next(filter(None, by_name), [])
    if len(named) > 1:
        listed = some_of([names[place] for place in named])
        raise AudioError(f"it has several heart sounds ({listed}); save each as a file of its own")
    if not named and len(possible) != 1:
        raise AudioError(f"none of its signals ({some_of(names)}) is called PCG; name the heart sound so")
    (chosen,) = named or possible
    others = [names[place] for place in possible if place != chosen]
    return chosen, (f"its signal {names[chosen]} was read, and not {', '.join(others)}",) if others else ()


def other_signals_among(files: Collection[Path]) -> set[Path]:
    """Return the files such as `7_ECG.wav` or `ecg/7.wav` that stand beside the heart sound of the same name."""
    kinds_of: dict[str, dict[Path, set[str]]] = defaultdict(dict)
    for file in files:
        folder, tail = file.parent.parent, f"{file.parent.name}/{file.stem}".casefold()
        kinds = _KIND_IN_PATH.findall(tail)[-1:]
        kinds_of[f"{folder}/{_KIND_IN_PATH.sub('', tail)}"][file] = set(kinds) - {"pcg"}
    return {file for alike in kinds_of.values() if not all(alike.values()) for file, kinds in alike.items() if kinds}
