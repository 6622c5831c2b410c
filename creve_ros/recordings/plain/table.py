"""Tables of numbers as tools and spreadsheets write them, read row by row."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

from creve_ros.errors import CreveError
from creve_ros.recordings.plain.columns import BRACKETS, Column
from creve_ros.text_file import read_lines

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_SAMPLE = 300  # lines, from which a table's form is found
_COMMENTS = ("#", "%", "//")
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_DATE_OR_TIME = re.compile(r"(\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d:\d\d)")
# Digits in groups of three, where the grouping mark cannot be a decimal one: it comes twice, or the other mark follows.
_GROUPED = re.compile(r"[-+]?\d{1,3}([ '.,])\d{3}((\1\d{3})+|(?=[.,])|(?<=[ ']\d{3}))((?!\1)[.,]\d*)?")
_PERHAPS_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]  # one for each column
    is_finished: bool  # by a line end. The last row of a log may lack one, and some of its last cell


class Table:
    """`columns` have empty labels if there is no header. `what` names the file in an error."""

    def __init__(self, path: Path, what: str) -> None:
        self.path, self._what = path, what
        self.is_cut_short = False  # whether reading has met an incomplete last row, and left it out
        numbers, lines = zip(*head) if (head := list(islice(self._lines(), _SAMPLE))) else ((), ())
        plain = sorted((line.strip() for line in lines if not _is_comment(line)), key=_count_digits) or [""]
        typical = plain[len(plain) * 3 // 4]
        self._separator = _separator(typical, plain)
        self._decimal_mark = _decimal_mark([cell for line in plain[-50:] for cell in self._cells(line)])

        least = min(max(self._count_numbers(typical), 1), 3)
        is_data = [not _is_comment(line) and self._count_numbers(line) >= least for line in lines]
        first = is_data.index(True) if any(is_data) else len(lines)
        rows = [self._cells(line) for line, wanted in zip(lines, is_data) if wanted]
        self._width = max(map(len, rows), default=0)
        while rows and first and self._is_sparse_row(lines[first - 1]):
            first -= 1
        self._first_line = numbers[first] if rows else math.inf
        decimals = {_decimals(cells[-1]) for cells in rows[:-1]}
        self._last_decimals = decimals.pop() if len(decimals) == 1 and len(rows) > 2 else 0  # if they are fixed
        self._names, units = self._header(lines[:first])  # as that line has them
        self.columns = [
            Column(label, unit or below) for (label, unit), below in zip(self._names, chain(units, repeat("")))
        ]

    @property
    def remark(self) -> str:
        """For the user, once all rows have been read."""
        return "its last line is cut short, and left out" if self.is_cut_short else ""

    def rows(self) -> Iterator[Row]:
        """Comments, and lines without any number, are left out."""
        width = len(self.columns)
        for number, line in self._lines():
            if number < self._first_line or _is_comment(line):
                continue
            cells, is_finished = self._cells(line), line.endswith("\n")
            if not any(map(self._is_value, cells)):
                if self._is_another_header(line):
                    raise self.error(number, "the columns change their names, units or order. Split the file there")
            elif not is_finished and (len(cells) < self._width or _decimals(cells[-1]) < self._last_decimals):
                self.is_cut_short = True
            elif len(cells) > width:
                raise self.error(number, f"{len(cells)} values where other rows have {width}. Correct it")
            else:
                yield Row(number, cells + [""] * (width - len(cells)), is_finished)

    def values(self, row: Row, positions: Sequence[int]) -> list[float]:
        """NaN for a cell that is empty."""
        values = []
        for cell in (row.cells[position] for position in positions):
            if (number := self.number(cell)) is None and cell.lower() not in MISSING and row.is_finished:
                raise self.error(row.line, f"'{cell[:40]}' is not a number. {advice(cell)}")
            values.append(math.nan if number is None else float(number))
        return values

    def number(self, cell: str) -> str | None:
        """It as Python writes numbers, with all of its digits. None if it is no number, or could be two."""
        text = cell.replace("\N{MINUS SIGN}", "-")
        if self._decimal_mark not in text and _PERHAPS_GROUPED.fullmatch(text):
            return None
        if _is_float(plain := text.replace(",", ".")):
            return plain
        grouped = _GROUPED.fullmatch(text)
        return text.replace(grouped[1], "").replace(",", ".") if grouped else None

    def error(self, line: int, problem: str) -> CreveError:
        return CreveError(f"{self.path}, line {line}: {problem}")

    def _lines(self) -> Iterator[tuple[int, str]]:
        return (each for each in enumerate(read_lines(self.path, self._what), 1) if each[1].strip(',;|\t\n" '))

    def _cells(self, line: str) -> list[str]:
        """Without empty ones at the end."""
        if self._separator is None:  # a date and its time stay one cell
            cells = re.sub(r"(\d[-/.]\d+[-/.]\d+) (?=\d+:)", r"\1T", line).split()
        else:
            try:
                cells = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True), [])
            except csv.Error:
                raise CreveError(f"{self.path} has a cell that is far too long, or is no text. {advice('[')}") from None
        cells = [cell.strip().strip("\"'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _is_value(self, cell: str) -> bool:
        return _is_float(cell.replace(",", ".")) or bool(self.number(cell) or _DATE_OR_TIME.match(cell))

    def _count_numbers(self, line: str) -> int:
        return sum(map(self._is_value, self._cells(line)))

    def _is_sparse_row(self, line: str) -> bool:
        """Whether it has all the separators, and only values between them, as the row of an empty scan does."""
        has_all = self._separator is not None and line.count(self._separator) >= self._width - 1
        return has_all and all(self._is_value(cell) or cell.lower() in MISSING for cell in self._cells(line))

    def _header(self, lines: Sequence[str]) -> tuple[list[Column], list[str]]:
        """The last line above the data that has a name for each column, and any line of units in brackets below it.

        Between blanks no cell can be empty, so a further name would mean that one has a blank in it.
        """
        units: list[str] = []
        for columns in map(self._as_header, reversed(lines)):
            if not any(re.search(r"\w", column.label) for column in columns):
                units = [column.unit for column in columns]
            elif len(columns) == self._width or (len(columns) > self._width and (self._separator or not self._width)):
                return columns, units
        return [Column("", "")] * self._width, []

    def _as_header(self, line: str) -> list[Column]:
        line = BRACKETS.sub(lambda unit: f"[{unit[1].replace(' ', '')}]", line).lstrip("#%/ ")
        return [Column.of(cell) for cell in self._cells(line if self._separator else re.sub(r" +#(?=\s)", "#", line))]

    def _is_another_header(self, line: str) -> bool:
        columns = self._as_header(line)
        shared = {column.label for column in columns if column.label} & {column.label for column in self._names}
        return 2 * len(shared) >= len(self._names) and columns != self._names


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENTS)


def _count_digits(line: str) -> int:
    return len(re.findall(r"\d", line))


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text


def _decimals(cell: str) -> int:
    return len(found[1]) if (found := re.search(r"[.,](\d+)", cell)) else 0


def _separator(typical: str, lines: Sequence[str]) -> str | None:
    """None for blanks. A comma comes last, as it may be a decimal mark."""
    if found := next((mark for mark in ";\t|" if mark in re.sub('".*?"', "", typical)), None):
        return found
    if re.fullmatch(r"\d+,\d+", typical):  # a single column of times repeats its whole seconds
        return None if len({line.partition(",")[0] for line in lines}) < len(lines) else ","
    return None if "," not in typical or re.fullmatch(r"[-+\d,eE]*\d( +[-+\d,eE]*\d){3,}", typical) else ","


def _decimal_mark(cells: Sequence[str]) -> str:
    """That of most cells, among those in which it cannot be a thousands separator if there are any."""
    fractions = [cell for cell in cells if re.fullmatch(r"[-+]?\d+[.,]\d+", cell)]
    clear = [cell for cell in fractions if not _PERHAPS_GROUPED.fullmatch(cell)] or fractions
    return "," if 2 * sum("," in cell for cell in clear) > len(clear) else "."


def advice(cell: str) -> str:
    if cell.startswith("["):
        return "A cell must hold one number, and no list: write a row for each point"
    if _PERHAPS_GROUPED.fullmatch(cell):
        return "It has another decimal separator than the other cells: save the table without thousands separators"
    return "Correct or remove that row"
