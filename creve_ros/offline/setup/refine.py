"""The set-up that best predicts the radar's velocity from the IMU, with its uncertainty.

In each window of a few seconds the starting velocity and gravity are solved for and projected out. What is left
depends on 13 numbers: rotation, translation, delay, and the IMU's two biases.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from creve_ros.core.geometry import IDENTITY
from creve_ros.core.inertial.imu import MAX_GAP
from creve_ros.core.types import Array, Mask
from creve_ros.offline.setup.capture import ImuTable
from creve_ros.offline.setup.guess import Setup
from creve_ros.offline.setup.signals import IntegratedImu, Velocities

ROTATION, TRANSLATION, DELAY, _BIAS = slice(0, 3), slice(3, 6), 6, slice(7, 13)
_WINDOW = 3.0  # s
_IMU_SIGMA = 0.015  # m/s that the IMU drifts from a straight line within a window
_CAUCHY = 3.0  # sigmas
# Weak priors keep what the motion does not reveal finite, and show in its standard deviation.
_PRIOR = np.array([1.0] * 3 + [2.0] * 3 + [0.5] + [0.3] * 3 + [0.1] * 3)
# What no amount of data removes: a MEMS accelerometer's axes are true to about 1%, and stamps to a millisecond.
_SYSTEMATIC = np.array([0.01] * 3 + [0.003] * 3 + [0.001])
_STEPS = np.array([1e-4] * 6 + [2e-3] + [1e-3] * 3 + [1e-4] * 3)


@dataclass(frozen=True)
class Refined:
    setup: Setup
    cost: float  # negative log-likelihood
    covariance: Array  # of the rotation about the IMU's axes, the translation and the delay

    @property
    def sigmas(self) -> Array:
        return np.sqrt(self.covariance.diagonal())


class Refiner:
    def __init__(self, radar: Velocities, imu: ImuTable) -> None:
        self._radar = radar
        self._integrated = lru_cache(maxsize=8)(lambda bias: IntegratedImu(imu, np.array(bias)))
        holes = np.searchsorted(imu.times[1:][np.diff(imu.times) > MAX_GAP], radar.times)
        labels = (radar.times - radar.times[0]) // _WINDOW + holes
        _, self._starts, self._window = np.unique(labels, return_index=True, return_inverse=True)
        self._elapsed = radar.times - radar.times[self._starts][self._window]
        self._whiten = np.linalg.inv(np.linalg.cholesky(radar.covariances + _IMU_SIGMA**2 * IDENTITY))

    def refine(self, start: Setup, free: Mask | None = None, rounds: int = 8) -> Refined:
        """Gauss-Newton on a Cauchy loss. `free` picks which of the first seven numbers may change."""
        chosen = np.flatnonzero(np.concatenate([np.ones(7, bool) if free is None else free, np.ones(6, bool)]))
        setup, weights = start, self._weights(start, np.ones(len(self._elapsed)), 3)
        for done in range(rounds):
            base = self._residuals(setup, weights)
            jacobian = np.column_stack(
                [
                    (self._residuals(_moved(setup, np.eye(13)[k] * _STEPS[k]), weights) - base).ravel() / _STEPS[k]
                    for k in chosen
                ]
            )
            offset = _difference(setup, start)[chosen]
            step = np.zeros(13)
            step[chosen] = _robust_step(base, jacobian, offset, _PRIOR[chosen])
            step /= max(
                1.0, np.abs(step[ROTATION]).max() / 0.4, abs(step[DELAY]) / 0.06
            )  # the reach of the linearisation
            setup = _moved(setup, step)
            weights = self._weights(setup, weights, 2)
            if done and np.abs(step / _PRIOR).max() < 5e-4:
                break
        residuals = self._residuals(setup, weights)
        cost = 0.5 * _CAUCHY**2 * float(np.log1p((residuals**2).sum(1) / _CAUCHY**2).sum())
        covariance = np.zeros((13, 13))
        covariance[np.ix_(chosen, chosen)] = self._covariance(residuals, jacobian, weights, _PRIOR[chosen])
        return Refined(setup, cost, covariance[:7, :7] + np.diag(_SYSTEMATIC**2))

    def _residuals(self, setup: Setup, weights: Array) -> Array:
        """(n, 3): the radar's measured minus its predicted velocity, in sigmas."""
        state = self._integrated(tuple(setup.bias)).at(self._radar.times - setup.delay)
        to_sigmas = self._whiten @ setup.rotation.T
        from_held = to_sigmas @ state.attitude.transpose(0, 2, 1)
        gained = state.gained - state.gained[self._starts][self._window]
        rest = np.einsum("nab,nb->na", self._whiten, setup.sign * self._radar.values)
        rest -= np.einsum("nab,nb->na", to_sigmas, np.cross(state.rate, setup.translation))
        rest -= np.einsum("nab,nb->na", from_held, gained)
        design = np.concatenate([from_held, from_held * self._elapsed[:, None, None]], axis=2)
        weighted = design.transpose(0, 2, 1) * weights[:, None, None]
        normal = np.add.reduceat(weighted @ design, self._starts) + 1e-6 * np.eye(6)
        lines = np.linalg.solve(normal, np.add.reduceat(weighted @ rest[:, :, None], self._starts))
        return rest - (design @ lines[self._window])[:, :, 0]

    def _weights(self, setup: Setup, weights: Array, rounds: int) -> Array:
        for _ in range(rounds):
            weights = 1 / (1 + (self._residuals(setup, weights) ** 2).sum(1) / _CAUCHY**2)
        return weights

    def _covariance(self, residuals: Array, jacobian: Array, weights: Array, prior: Array) -> Array:
        """Errors within a window are not independent, so the scatter between windows counts too (a jackknife)."""
        rows = jacobian.reshape(len(weights), 3, -1)
        weighted = rows.transpose(0, 2, 1) * weights[:, None, None]
        normals = np.add.reduceat(weighted @ rows, self._starts)
        scores = np.add.reduceat(weighted @ residuals[:, :, None], self._starts)
        misfit = max(float(np.median((residuals**2).sum(1))) / 2.37, 1.0)  # 2.37 is the median of chi-square(3)
        whole = normals.sum(0) + misfit * np.diag(prior**-2)
        shifts = np.linalg.solve(whole - normals, scores - scores.mean(0))[:, :, 0]
        formal, scatter = misfit * np.linalg.inv(whole), shifts.T @ shifts
        return formal + scatter


def _robust_step(residuals: Array, jacobian: Array, offset: Array, prior: Array) -> Array:
    """The step that minimises the linearised problem. Each scan has one Cauchy loss for its three axes."""
    count = len(residuals)

    def rows(step: Array) -> Array:
        return np.concatenate([residuals.ravel() + jacobian @ step, (offset + step) / prior])

    def loss(squares: Array) -> Array:
        per_scan = squares[: 3 * count].reshape(-1, 3).sum(1) / _CAUCHY**2
        value = np.concatenate([np.repeat(_CAUCHY**2 / 3 * np.log1p(per_scan), 3), squares[3 * count :]])
        slope = np.concatenate([np.repeat(1 / (1 + per_scan), 3), np.ones(len(prior))])
        return np.array([value, slope, 0 * slope])

    matrix = np.vstack([jacobian, np.diag(1 / prior)])
    return np.asarray(least_squares(rows, 0 * prior, lambda _: matrix.copy(), loss=loss, x_scale=prior, max_nfev=8).x)


def _moved(setup: Setup, step: Array) -> Setup:
    rotation = Rotation.from_rotvec(step[ROTATION]).as_matrix() @ setup.rotation
    return Setup(
        rotation, setup.translation + step[TRANSLATION], setup.delay + step[DELAY], setup.sign, setup.bias + step[_BIAS]
    )


def rotation_between(a: Setup, b: Setup) -> Array:
    """The rotation vector, about the IMU's axes, that turns b's mounting into a's."""
    return np.asarray(Rotation.from_matrix(a.rotation @ b.rotation.T).as_rotvec())


def _difference(setup: Setup, start: Setup) -> Array:
    offsets = [rotation_between(setup, start), setup.translation - start.translation, [setup.delay - start.delay]]
    return np.concatenate([*offsets, setup.bias])
