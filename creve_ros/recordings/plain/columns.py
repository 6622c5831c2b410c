"""Finding a column by its name, whatever its letter case, and the unit that the name gives."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from creve_ros.errors import CreveError

Units = Mapping[str, float]  # the factor to the SI unit, by the letters and digits of each spelling


def _units(factors: Mapping[str, float]) -> Units:
    return {spelling: factor for spellings, factor in factors.items() for spelling in spellings.split()}


_DEGREE = math.pi / 180
LENGTHS = _units({"m meter meters metre metres": 1.0, "cm": 0.01, "mm": 0.001})
SPEEDS = _units({"ms mps ms1 msec": 1.0, "kmh kph kmph": 1 / 3.6, "cms cmps": 0.01, "mms mmps": 0.001, "mph": 0.44704})
ANGLES = _units({"rad radian radians": 1.0, "mrad": 0.001, "deg degree degrees": _DEGREE})
ACCELERATIONS = _units({"ms2 mps2 mss": 1.0, "g": 9.80665, "mg": 0.00980665})
RATES = _units({"rads radps rads1 radsec": 1.0, "degs dps degps degs1 degsec": _DEGREE})
TIMES = _units({"s sec secs seconds": 1.0, "ms msec millis": 1e-3, "us usec micros": 1e-6, "ns nsec nanos": 1e-9})

BRACKETS = re.compile(r" *[\[(](.*?)[\])]")
_SYMBOLS = str.maketrans({"²": "2", "¹": "1", "°": " deg", "\N{MICRO SIGN}": "u", "\N{GREEK SMALL LETTER MU}": "u"})
_MOST_UNIT_WORDS = 3  # as in accel_x_m_s_2


class Column(NamedTuple):
    label: str  # as it is written, without the unit
    unit: str  # that followed it in brackets

    @classmethod
    def of(cls, text: str) -> "Column":
        unit = BRACKETS.search(text)
        return cls(BRACKETS.sub("", text).strip(), unit[1] if unit else "")

    def __str__(self) -> str:
        return f"{self.label} [{self.unit}]" if self.unit else self.label

    def readings(self, units: Units) -> list[tuple[str, float | None]]:
        """Each way to split the label into a name, in lower-case letters and digits, and a unit's factor."""
        words = _words(self.label)
        splits = [("".join(words[:-count]), "".join(words[-count:])) for count in range(1, _MOST_UNIT_WORDS + 1)]
        return [("".join(words), None), *((name, units[unit]) for name, unit in splits if name and unit in units)]

    def factor(self, units: Units) -> float | None:
        """Of the unit in its brackets. None if there is none."""
        spelling = "".join(word for word in _words(self.unit) if word not in ("per", "in", "unix", "epoch", "utc"))
        if spelling and spelling not in units:
            raise CreveError(f"the unit of the column '{self}' is unknown: convert it to {next(iter(units))}, or SI")
        return units.get(spelling)


class Found(NamedTuple):
    position: int
    factor: float | None  # None if the name gives no unit


def find_all(columns: Sequence[Column], pattern: str, units: Units) -> list[Found]:
    """The columns whose whole name, in lower case and with only its letters and digits, fits the pattern."""
    found = []
    for position, column in enumerate(columns):
        if factors := [factor for name, factor in column.readings(units) if re.fullmatch(pattern, name)]:
            found.append(Found(position, (column.factor(units) if units else None) or factors[0]))
    return found


def find(columns: Sequence[Column], pattern: str, units: Units) -> Found | None:
    """The first of them. Another with the very same label leaves it unknown which is meant."""
    found = find_all(columns, pattern, units)
    if found and [column.label for column in columns].count(label := columns[found[0].position].label) > 1:
        raise CreveError(f"there are several columns named '{label}': rename all but one")
    return found[0] if found else None


def find_axes(
    columns: Sequence[Column], pattern: str, units: Units, axes: str = "xyz", take_first: bool = False
) -> list[Found]:
    """One for each axis, which takes the place of {0} in the pattern. Nothing unless all are there."""
    found = [find_all(columns, pattern.format(axis), units) for axis in axes]
    return [choose(columns, each, "one axis", take_first) for each in found] if all(found) else []


def choose(columns: Sequence[Column], found: Sequence[Found], quantity: str, take_first: bool) -> Found:
    """Several columns that could hold the quantity are an error, unless the first is to be taken."""
    if len(found) > 1 and not take_first:
        names = " or ".join(str(columns[each.position]) for each in found)
        raise CreveError(f"{quantity} could be {names}: rename all but one")
    return found[0]


def listing(columns: Sequence[Column]) -> str:
    """For a message."""
    return (
        f"{', '.join(map(str, columns)):.400}"
        if any(map(str, columns))
        else f"{len(columns)} in number, and have no names"
    )


def _words(text: str) -> list[str]:
    return re.findall("[a-z0-9]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text.translate(_SYMBOLS)).lower())
