"""A set-up from no starting guess, and the bends by which any set-up can be judged."""

from dataclasses import dataclass, field

import numpy as np

from creve_ros.core.geometry import IDENTITY
from creve_ros.core.types import Array
from creve_ros.offline.setup.signals import ImuState, IntegratedImu, Velocities

MAX_DELAY = 2.0  # s either way
_DELAY_STEP = 0.025
_MAX_TRIPLES = 800
_SCALE = 0.15  # m/s: a mismatch of bends beyond this is mostly an outlier's


@dataclass(frozen=True)
class Setup:
    rotation: Array = field(default_factory=IDENTITY.copy)
    translation: Array = field(default_factory=lambda: np.zeros(3))
    delay: float = 0.0  # on top of the configured one
    sign: float = 1.0
    bias: Array = field(default_factory=lambda: np.zeros(6))


@dataclass(frozen=True)
class Bends:
    """The two signals of core/agreement.py, in the IMU's axes at each middle scan."""

    times: Array
    radar: Array
    imu: Array
    noise: Array  # (n, 3, 3)


def bends(radar: Velocities, imu: IntegratedImu, setup: Setup) -> Bends:
    index, weights = radar.triples()
    state = imu.at(radar.times - setup.delay)
    body = setup.sign * radar.values @ setup.rotation.T - np.cross(state.rate, setup.translation)
    turns, imu_bend = _imu_side(state, index, weights)
    axes = turns @ setup.rotation
    return Bends(
        radar.times[index[1]],
        np.einsum("jnab,jnb->na", turns, body[index]),
        imu_bend,
        (axes @ radar.covariances[index] @ axes.transpose(0, 1, 3, 2)).sum(0),
    )


def guess(radar: Velocities, imu: IntegratedImu) -> list[Setup]:
    """The best rotation and delay for each sign.

    The radar's bend is linear in the nine entries of sign times rotation, so each delay on a grid costs one regression.
    """
    index, weights = radar.triples()
    every = index.shape[1] // _MAX_TRIPLES + 1
    index, weights = index[:, ::every], weights[:, ::every]
    jumps = np.linalg.norm(np.einsum("jn,jna->na", weights, radar.values[index]), axis=1)
    plausible = 1 / (1 + (jumps / (2 * np.percentile(jumps, 70) + _SCALE)) ** 4)  # not a leap to a moving object
    best: dict[float, tuple[float, Setup]] = {}
    for delay in sorted(np.arange(-MAX_DELAY, MAX_DELAY + 1e-9, _DELAY_STEP).tolist(), key=abs):
        turns, target = _imu_side(imu.at(radar.times - delay), index, weights)
        design = (turns[..., None] * radar.values[index][:, :, None, None, :]).sum(0).reshape(-1, 3, 9)
        target -= np.median(target, axis=0)  # gyro bias bends gravity by a constant
        left, _, right = np.linalg.svd(_robust_fit(design, target, plausible).reshape(3, 3))
        for flip in (1.0, -1.0):
            matrix = (left * [1, 1, flip]) @ right
            sign = float(np.sign(np.linalg.det(matrix)))
            # Against the mismatch of unrelated signals, so that sliding the motion out of view earns nothing.
            turned = design @ matrix.ravel()
            cost = float(np.sum(_loss(((turned - target) ** 2).sum(1)) - _loss((turned**2 + target**2).sum(1))))
            if sign not in best or cost < best[sign][0]:
                best[sign] = (cost, Setup(sign * matrix, np.zeros(3), delay, sign))
    return [setup for _, setup in best.values()]


def _imu_side(state: ImuState, index: np.ndarray, weights: Array) -> tuple[Array, Array]:
    """For each triple: the weighted rotations into its middle scan's axes, and the IMU's bend in those."""
    back = state.attitude[index[1]].transpose(0, 2, 1)
    turns = weights[:, :, None, None] * (back @ state.attitude[index])
    return turns, np.einsum("nab,jn,jnb->na", back, weights, state.gained[index])


def _loss(squares: Array) -> Array:
    return np.log1p(squares / _SCALE**2)


def _robust_fit(design: Array, target: Array, prior_weights: Array) -> Array:
    weights, rows = prior_weights, design.reshape(-1, 9)
    for _ in range(4):
        weighted = rows * np.repeat(weights, 3)[:, None]
        solution = np.linalg.solve(weighted.T @ rows + 1e-3 * np.eye(9), weighted.T @ target.ravel())
        weights = prior_weights / (1 + ((design @ solution - target) ** 2).sum(1) / _SCALE**2)
    return solution
