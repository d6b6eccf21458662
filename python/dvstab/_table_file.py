"""Reading a run's CSV files as the program does: as spreadsheets, pandas and NumPy save them."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import numpy as np

from dvstab._run import Columns

# A line's number, and its cells.
Row = tuple[int, list[str]]
_SPELLINGS = str.maketrans("−–‐‑－,", "-----.")


def _decode(content: bytes) -> str:
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-16"
    else:
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0), "utf-8-sig")
    return re.sub("\r\n?", "\n", content.decode(encoding, "replace").rstrip("\x1a\0"))


def _split(text: str) -> tuple[list[str], list[Row]]:
    """The header and the rows, without blank lines and Excel's hint of the separator."""
    lines = [
        # NumPy writes the header as a comment.
        (number, line.lstrip("# "))
        for number, line in enumerate(text.split("\n"), 1)
        if not re.fullmatch(r'[\s,;"]*|"?sep=.*', line)
    ]
    if not lines:
        raise ValueError("it is empty")

    def cells(line: str, separator: str) -> list[str]:
        parts = next(csv.reader([line], delimiter=separator), [])
        return [part.strip().strip('"') for part in parts if part or separator != " "]

    for separator in ",;\t| ":
        header = cells(lines[0][1].lower(), separator)
        if "step" in header:
            return header, [(number, cells(line, separator)) for number, line in lines[1:]]
    raise ValueError(f"line {lines[0][0]} should name the columns, but has no `step`")


def _number(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell.translate(_SPELLINGS) or "nan")
    except ValueError:
        return None


def _check_decimal_mark(rows: list[Row]) -> None:
    """A comma is one only if no number has a point, and some comma cannot group thousands."""
    commas = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    if commas and (
        any("." in cell for _, cells in rows for cell in cells)
        or all(re.fullmatch(r"\D*[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    ):
        raise ValueError(
            f"line {commas[0][0]}: `{commas[0][1]}` may have a decimal comma or grouped thousands; "
            "save all numbers with one decimal mark, and no grouping"
        )


def _columns(header: list[str], rows: list[Row]) -> Columns:
    for line, cells in rows:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise ValueError(f"line {line} has {len(cells)} cells, but the header {len(header)}")
    columns: Columns = {}
    for position, name in enumerate(header):
        if not name or name.startswith("unnamed: "):
            continue
        if name in columns:
            raise ValueError(f"two columns are named `{name}`")
        numbers = [_number(cells[position]) for _, cells in rows]
        if None in numbers:
            line, cells = rows[numbers.index(None)]
            raise ValueError(f"line {line}, column {name}: `{cells[position]}` is not a number")
        columns[name] = np.array(numbers, np.float64)
    _check_decimal_mark(rows)
    return columns


def _sorted_by_step(columns: Columns, rows: list[Row]) -> Columns:
    lines: dict[float, int] = {}
    for (line, _), step in zip(rows, columns["step"].tolist()):
        if not (step.is_integer() and 0 <= step < 2**63):
            raise ValueError(f"line {line}: {step} is not a whole number of steps")
        if lines.setdefault(step, line) != line:
            raise ValueError(f"lines {lines[step]} and {line} have the same step")
    order = np.argsort(columns["step"])
    columns["step"] = columns["step"].astype(np.int64)
    return {name: values[order] for name, values in columns.items()}


def load(path: Path, needed: list[str], whole_until: float) -> Columns:
    """The columns by name, in the order of the steps.

    A row after the step `whole_until` may have been cut short, and counts only with its line's end.
    """
    text = _decode(path.read_bytes())
    try:
        header, rows = _split(text)
        if missing := [name for name in needed if name not in header]:
            raise ValueError(f"it has no column `{missing[0]}`")
        if rows and not text.endswith("\n") and whole_until < np.inf:
            last = rows[-1][1]
            step = _number(last[header.index("step")]) if len(last) >= len(header) else None
            if step is None or step > whole_until:
                rows.pop()
        return _sorted_by_step(_columns(header, rows), rows)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
