"""The units that drivers are known to use in place of SI."""

import math
from collections.abc import Iterable

DOPPLER_UNITS = {1.0: "m/s", 1 / 3.6: "km/h", 0.01: "cm/s", 0.001: "mm/s"}  # by their size in m/s
RANGE_UNITS = {1.0: "metres", 0.01: "centimetres", 0.001: "millimetres"}
DEGREE = math.pi / 180

SCALE_TOLERANCE = 0.1  # a scale that is off by this share is still sound. From 0.2 on it must be named
_ROUNDING = 0.07  # share within which a fitted scale is taken for a known one


def is_near(scale: float, other: float, share: float = _ROUNDING) -> bool:
    return scale * other > 0 and abs(math.log(scale / other)) < share


def rounded(scale: float, known: Iterable[float]) -> float:
    """The first of the known scales that the fitted one is near; or else that one, to three digits."""
    return next((unit for unit in known if is_near(scale, unit)), float(f"{scale:.3g}"))
