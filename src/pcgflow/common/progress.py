"""Progress bars on standard error: live in a terminal, a line now and then in a log."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tqdm import tqdm

AS_NOTE = {"is_note": True}
"""A log message with this as its `extra` is shown during a run, as warnings are. The others go to the log file."""
_is_hidden = False


def hide_progress() -> None:
    """Draw no more bars in this process."""
    global _is_hidden
    _is_hidden = True


def progress(label: str, items: Iterable[Any] | None = None, *, total: float | None = None, **options: Any) -> "tqdm":
    """Return a progress bar over `items`, or one to update by hand. `options` go to tqdm."""
    from tqdm import tqdm

    options.setdefault("disable", _is_hidden)
    live = sys.stderr.isatty()
    if not live:
        options["bar_format"] = "{l_bar}{bar}{r_bar}\n"
    refresh_s = 0.2 if live else 30
    return tqdm(items, desc=label, total=total, mininterval=refresh_s, maxinterval=60, dynamic_ncols=live, **options)
