"""The `progress` argument of a long call."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# It gets the work's name, the parts that are done, and their total, or 0 if that is not known.
Reporter = Callable[[str, int, int], object]
Progress = bool | Reporter | None


@contextmanager
def reporter(progress: Progress) -> Iterator[Reporter | None]:
    """The function to call, if any. For `True` it draws a line, which is wiped at the end."""
    if callable(progress):
        yield progress
        return
    width = 0

    def draw(text: str, done: int, total: int) -> None:
        nonlocal width
        line = f"{100 * done // total:3}%  {text}" if total else text
        line = line[: shutil.get_terminal_size().columns - 1]
        width = max(width, len(line))
        print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield draw if progress else None
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
