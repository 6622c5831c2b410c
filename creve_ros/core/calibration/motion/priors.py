"""How robots on the ground are usually built. Driving leaves roll and pitch nearly unobservable, and these fill in.

Each is a prior with heavy tails, so it gives way where the motion says otherwise.
"""

import math

import numpy as np

from creve_ros.core.calibration.motion.unknowns import FORWARD, ROTATION, SIZE, Setup
from creve_ros.core.geometry import IDENTITY, norm, skew
from creve_ros.core.types import Array

_ALIGNMENT_SIGMA = math.radians(1.0)  # by which a part that is meant to be level, upright or pointing ahead, is off
_GRAVITY_SIGMA = math.radians(1.5)  # by which bias, slope and camber keep gravity from the robot's vertical
_RELIEF = 10.0  # rad by which the world's plane may be off the level, for each unit of its variance across that
_TAILS = 4.0  # degrees of freedom


def ground_priors(setup: Setup, rays: Array, up: Array, wheeled: bool) -> Array:
    """Rows of slopes and a residual, in sigmas. `rays` is as in `MotionWindow`, and `up` is in the IMU's axes."""
    up = up / max(norm(up), 1e-9)
    axis = IDENTITY[np.abs(up).argmax()] * np.sign(up[np.abs(up).argmax()])  # one of the IMU's usually points that way
    up = up + axis * _GRAVITY_SIGMA**2 / (_ALIGNMENT_SIGMA**2 + norm(up - axis) ** 2 / _TAILS)
    up /= max(norm(up), 1e-9)
    extents, axes = np.linalg.eigh(rays)
    normal, side = setup.rotation @ axes[:, 0], setup.rotation[:, np.abs(axes[:, 1]).argmax()]
    rows = [
        # A flat world, or a planar radar, is level; and a radar may look up or down, but is not rolled.
        _rows(skew(up), normal, ROTATION, -skew(normal), _ALIGNMENT_SIGMA + _RELIEF * abs(extents[0])),
        _rows(up[None], side, ROTATION, -skew(side), _ALIGNMENT_SIGMA),
    ]
    if wheeled:  # it drives along the ground, and along one of the IMU's axes
        forward = setup.wheels.forward.to_array()
        aside = np.cross(up, IDENTITY[np.abs(forward).argmax()])
        rows += [_rows(axis[None], forward, FORWARD, IDENTITY, _ALIGNMENT_SIGMA) for axis in (up, aside)]
    return np.vstack(rows)


def _rows(across: Array, vector: Array, part: slice, slopes: Array, sigma: float) -> Array:
    """For `across @ vector` being zero."""
    rows = np.zeros((len(across), SIZE + 1))
    rows[:, part], rows[:, SIZE] = across @ slopes, -across @ vector
    return rows / math.hypot(sigma, norm(rows[:, SIZE]) / math.sqrt(_TAILS))
