"""Tables of numbers as tools and spreadsheets write them."""

import csv
import re
from pathlib import Path

import numpy as np

from creve_ros.core.types import Array
from creve_ros.errors import CreveError
from creve_ros.text_file import read_text

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


def read_table(path: Path) -> tuple[list[str], Array]:
    """Column names (empty without a header) and rows. A cell that is empty, or in a column of text, is NaN."""
    lines = [(number, line.strip()) for number, line in enumerate(read_text(path, "truth file").split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(',;|\t" ')]
    data = [line for _, line in lines if re.match(r"[\s\"',;|]*[-+]?\.?\d", line)]
    if len(data) < 2:
        raise CreveError(f"{path} has no rows of numbers: give 'stamp,vx,vy,vz' or TUM poses 'stamp x y z qx qy qz qw'")
    separator = _separator(data[len(data) // 2])
    first = next(k for k, (_, line) in enumerate(lines) if _is_data(_cells(line, separator)) or k == len(lines) - 1)
    rows = [
        (number, _cells(line, separator)) for number, line in lines[first:] if not line.startswith(("#", "%", "//"))
    ]
    width = max(len(cells) for _, cells in rows[:50]) if rows else 0
    names = _header([line for _, line in lines[:first]], separator, width)
    rows = [(number, cells) for number, cells in rows if [_name(cell) for cell in cells] != names]  # joined files
    text = {k for k in range(width) if all(k >= len(cells) or _number(cells[k]) is None for _, cells in rows[:50])}

    table = np.full((len(rows), width), np.nan)
    for row, (number, cells) in zip(table, rows):
        if len(cells) > width:
            raise CreveError(f"{path}, line {number}: {len(cells)} values where other rows have {width}. Correct it")
        for column, cell in enumerate(cells):
            if (value := _number(cell)) is not None:
                row[column] = value
            elif column not in text and cell.lower() not in _MISSING:
                raise CreveError(f"{path}, line {number}: '{cell[:40]}' is not a number. Correct or remove that row")
    return names, table


def _separator(line: str) -> str | None:
    """None for blanks. A comma comes last, as it may be a decimal mark."""
    if found := next((mark for mark in ";\t|" if mark in line), None):
        return found
    return None if "," not in line or re.fullmatch(r"[-+\d,eE]*\d( +[-+\d,eE]*\d){3,}", line) else ","


def _cells(line: str, separator: str | None) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if separator else line.split()
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None


def _is_data(cells: list[str]) -> bool:
    return sum(_number(cell) is not None for cell in cells) >= 3


def _header(lines: list[str], separator: str | None, width: int) -> list[str]:
    """The last line above the data that has a name for each column."""
    for line in reversed(lines):
        cells = _cells(re.sub(r"\s*[\[(].*?[\])]", "", line.lstrip("#%/ ")), separator)
        if len(cells) >= width > 0 and any(cells):
            return [_name(cell) for cell in cells[:width]]
    return []


def _name(cell: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_")
