"""How well the rotation (rad), the translation (m) and the delay (s) can be known, and how well they need to be."""

import math

from creve_ros.core.setup.quantity import EXTRINSICS

OBSERVABLE = dict(zip(EXTRINSICS, (math.radians(3.0), 0.05, 0.015)))  # the sigma below which a value is observable
TOLERATED = dict(zip(EXTRINSICS, (math.radians(10.0), 0.2, 0.02)))  # a smaller error is refined; a larger is a fault
# What no amount of data removes: a MEMS accelerometer's axes are true to about 1%, and stamps to a millisecond.
SYSTEMATIC = dict(zip(EXTRINSICS, (0.01, 0.003, 0.001)))

_CORNERING, _MOST_CORNERING = 0.012, 0.35  # m for each (m/s)^2, and at most


def cornering_sigma(squared_speed: float) -> float:
    """The metres by which tyre slip, and the Doppler of far points in a turn, seem to move the radar."""
    return min(_CORNERING * squared_speed, _MOST_CORNERING)
