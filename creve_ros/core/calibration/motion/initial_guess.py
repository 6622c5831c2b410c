"""Rough set-ups for the fit to start from. They need no starting value, but a window that is in SI units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from creve_ros.core.calibration.motion.log import IMU_PERIOD, MotionWindow
from creve_ros.core.calibration.motion.second_differences import imu_side, second_differences, triples
from creve_ros.core.calibration.motion.unknowns import OVERHEAD, Setup, Work
from creve_ros.core.geometry import norm
from creve_ros.core.types import Array

DELAY_STEP = 0.1  # s: the fit finds its way from half of this
DELAYS = sorted((np.arange(-20, 21) * DELAY_STEP).tolist(), key=abs)
_LEAST_TRIPLES, _MAX_TRIPLES = 10, 200
_SCALE = 0.15  # m/s: a mismatch beyond this is mostly an outlier's
_FLAT = 0.15  # rad by which a robot on the ground tilts, rms
_TURNING = 0.05  # rad/s below which a reading may be all bias
_SPAN = 1.0  # s over which a change of speed is compared


def stays_level(window: MotionWindow) -> bool:
    """Whether the IMU only turns about the vertical, as on a robot that drives."""
    rates, up = window.imu[:, 4:] - np.median(window.imu[:, 4:], axis=0), upwards(window)
    angles = np.cumsum(rates - np.outer(rates @ up, up), axis=0) * IMU_PERIOD
    span = min(round(_SPAN / IMU_PERIOD), len(angles) - 1)
    return bool(np.mean((angles[span:] - angles[:-span]) ** 2) * 3 < (_FLAT / 3) ** 2)


def upwards(window: MotionWindow) -> Array:
    force: Array = window.imu[:, 1:4].mean(0)
    return force / max(norm(force), 1e-9)


def straight_ahead(window: MotionWindow, delay: float) -> Array:
    """The line along which the radar moves in its own axes, once the share of the turns has been taken out."""
    yawing = window.readings(window.times - delay)[:, 3:] @ upwards(window)
    moving = window.velocities - np.outer(
        yawing, yawing @ window.velocities / (yawing @ yawing + _TURNING**2 * len(yawing))
    )
    ahead: Array = np.linalg.eigh(moving.T @ moving)[1][:, -1]
    return ahead


def from_second_differences(window: MotionWindow, given: Setup, delays: Sequence[float]) -> Work[list[Setup]]:
    """The best rotation and delay for each sign.

    The radar's second difference is linear in the entries of sign times rotation, so each delay costs one regression.
    """
    index, weights = triples(window)
    if not index.size:
        return []
    every = index.shape[1] // _MAX_TRIPLES + 1
    index, weights, stamps = index[:, ::every], weights[:, ::every], np.ascontiguousarray(window.imu[:, 0])
    table = np.hstack([part.reshape(len(stamps), -1) for part in window.motions(stamps, given.bias, whole=True)])
    jumps = np.linalg.norm(np.einsum("jn,jna->na", weights, window.velocities[index]), axis=1)
    plausible = 1 / (1 + (jumps / (2 * np.percentile(jumps, 70) + _SCALE)) ** 4)  # not a leap to a moving object
    best: dict[float, tuple[float, Setup]] = {}
    for delay in delays:
        yield OVERHEAD + index.shape[1]
        rows = _interpolated(stamps, table, window.times - delay)
        turns, target = imu_side(rows[:, :9].reshape(-1, 3, 3), rows[:, 9:], index, weights)
        design = np.einsum("jnab,jnc->nabc", turns, window.velocities[index]).reshape(-1, 3, 9)
        target -= np.median(target, axis=0)  # a gyro bias tilts gravity steadily, which adds a constant
        left, _, right = np.linalg.svd(_robust_fit(design, target, plausible).reshape(3, 3))
        for flip in (1.0, -1.0):
            matrix = (left * [1, 1, flip]) @ right
            sign, turned = float(np.sign(np.linalg.det(matrix))), design @ matrix.ravel()
            cost = _cost(((turned - target) ** 2).sum(1), (turned**2 + target**2).sum(1))
            if sign not in best or cost < best[sign][0]:
                factor = sign * given.doppler_factor
                best[sign] = (cost, replace(given, rotation=sign * matrix, delay=delay, doppler_factor=factor))
    return [setup for _, setup in best.values()]


def with_matching_scale(window: MotionWindow, given: Setup) -> list[Setup]:
    """With the Doppler factor that makes the two sensors' second differences equally large. `window` is raw.

    Empty if that is the given one, or near enough for the fit to get there.
    """
    signal = second_differences(window, given)
    radar, imu = (np.linalg.norm(part, axis=1) for part in (signal.radar, signal.imu))
    if len(imu) < _LEAST_TRIPLES:
        return []
    lively = imu >= np.median(imu)
    ratio = float(np.median(imu[lively] / (radar[lively] + 1e-9)))
    return [] if 1 / 2 < ratio < 2 or not ratio else [replace(given, doppler_factor=given.doppler_factor * ratio)]


def from_driving(window: MotionWindow, given: Setup, radar_up: Array, delays: Sequence[float]) -> Work[list[Setup]]:
    """Gravity gives up, and the radar's usual velocity its forward. Braking and turning then show the IMU's forward.

    With horizontal vectors as complex numbers, the specific force is forward * (d speed / dt + i * yaw rate * speed).
    `radar_up` says which way up to take the radar, as a drive looks the same in a mirror.
    """
    velocities, stamps, up = window.velocities, window.imu[:, 0], upwards(window)
    ahead = straight_ahead(window, given.delay)
    speeds, plane = velocities @ ahead, _axes(np.eye(3)[np.abs(up).argmin()], up)
    first = np.searchsorted(window.times, window.times - _SPAN)
    spans = window.times - window.times[first]
    sums = np.cumsum(window.imu[:, 1:] @ np.kron(np.eye(2), plane), axis=0) * IMU_PERIOD
    best = (np.inf, 0.0, 0.0)
    for delay in delays:
        yield (OVERHEAD + len(speeds)) // 4
        rows = _interpolated(stamps, sums, window.times - delay)
        turned = np.cumsum(np.diff(rows[:, 5], prepend=rows[0, 5]) * speeds)
        felt, seen = (
            change - spans * change.sum() / max(spans.sum(), 1e-9)  # biases add a constant acceleration
            for change in (whole - whole[first] for whole in (rows[:, 0] + 1j * rows[:, 1], speeds + 1j * turned))
        )
        yaw = float(np.angle(np.sum(felt * seen.conj() / (1 + np.abs(np.abs(felt) - np.abs(seen)) ** 2 / _SCALE**2))))
        cost = _cost(np.abs(felt - seen * np.exp(1j * yaw)) ** 2, np.abs(felt) ** 2 + np.abs(seen) ** 2)
        best = min(best, (cost, delay, yaw))
    forward = plane @ [np.cos(best[2]), np.sin(best[2]), 0.0]
    rotation = _axes(forward, up) @ _axes(ahead, radar_up - ahead * ahead.dot(radar_up)).T
    return [replace(given, rotation=rotation, delay=best[1]).driving_along(forward)]


def _axes(forward: Array, up: Array) -> Array:
    """Columns forward, left and up."""
    up = up / max(norm(up), 1e-9)
    left = np.cross(up, forward)
    left /= max(norm(left), 1e-9)
    return np.column_stack([np.cross(left, up), left, up])


def _interpolated(stamps: Array, table: Array, times: Array) -> Array:
    after = np.clip(np.searchsorted(stamps, times), 1, len(stamps) - 1)
    share = np.clip((times - stamps[after - 1]) / (stamps[after] - stamps[after - 1]), 0, 1)[:, None]
    return table[after - 1] * (1 - share) + table[after] * share


def _cost(mismatch: Array, unrelated: Array) -> float:
    """Against the mismatch of unrelated signals, so that no delay wins by shifting the motion out of the window."""
    return float(np.sum(np.log1p(mismatch / _SCALE**2) - np.log1p(unrelated / _SCALE**2)))


def _robust_fit(design: Array, target: Array, prior_weights: Array) -> Array:
    weights, rows = prior_weights, design.reshape(-1, 9)
    for _ in range(4):
        weighted = rows * np.repeat(weights, 3)[:, None]
        solution = np.linalg.solve(weighted.T @ rows + 1e-3 * np.eye(9), weighted.T @ target.ravel())
        weights = prior_weights / (1 + ((design @ solution - target) ** 2).sum(1) / _SCALE**2)
    return solution
