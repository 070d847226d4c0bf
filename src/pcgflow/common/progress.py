"""Progress bars on standard error: live in a terminal, a line now and then in a log."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress(label: str, items: Iterable[Any] | None = None, *, total: float | None = None, **options: Any) -> tqdm:
    """Return a progress bar over `items`, or one to update by hand. `options` go to tqdm."""
    live = sys.stderr.isatty()
    refresh_s = 0.2 if live else 30
    return tqdm(items, desc=label, total=total, mininterval=refresh_s, maxinterval=60, dynamic_ncols=live, **options)
