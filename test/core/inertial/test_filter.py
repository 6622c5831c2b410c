"""The filter's mathematics: each Jacobian against a numerical one, and its covariance against its errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from creve_ros.core.algebra import ZERO, Gaussian, Matrix3, Vector3, isotropic, zero_vector
from creve_ros.core.blocks import BlockMatrix
from creve_ros.core.inertial import wheels
from creve_ros.core.inertial.filter import ACCEL_BIAS_SIGMA, GYRO_BIAS_SIGMA, VelocityFilter
from creve_ros.core.inertial.measurement import ANGULAR_VELOCITY, Innovation, InnovationSum
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample, zero_sample
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import Scenario
from support import numerical_jacobian

STATE = np.array([1.0, -0.5, 0.3, 0.8, -1.1, -9.7, 0.05, -0.02, 0.1, 0.01, -0.03, 0.02])
RADAR = Mounting(Matrix3.of(Rotation.from_rotvec([0.2, -0.4, 1.0]).as_matrix()), Vector3(0.3, -0.1, 0.2))


def filter_at(state, covariance=None):
    made = VelocityFilter()
    made.velocity, made.gravity, made.accel_bias, made.gyro_bias = map(Vector3.of, state.reshape(4, 3))
    made.knows_gravity, made.gyro_reading = True, Vector3(0.4, -0.2, 0.7)
    if covariance is not None:
        blocks = covariance.reshape(4, 3, 4, 3).transpose(0, 2, 1, 3).reshape(16, 3, 3)
        made.covariance = BlockMatrix(4, [Matrix3.of(block) for block in blocks])
    return made


def state_of(made):
    return np.concatenate([part.to_array() for part in (made.velocity, made.gravity, made.accel_bias, made.gyro_bias)])


def dense(matrix):
    return np.block([[matrix.at(i, j).to_array() for j in range(matrix.columns)] for i in range(matrix.rows)])


@pytest.mark.parametrize(("start", "end"), [(0.0, 0.1), (0.1, 0.0)], ids=["forwards", "backwards"])
def test_the_covariance_is_carried_by_the_jacobian_of_the_prediction(start, end):
    span = ImuBuffer.of(np.array([[t, -0.5, 1.4, 9.9, 0.4, -0.2, 0.7] for t in np.arange(11) / 100])).span(start, end)

    def predicted(state, covariance=None):
        made = filter_at(state, covariance)
        made.predict(span, zero_sample(0.0))
        return made

    numerical = numerical_jacobian(lambda state: state_of(predicted(state)), STATE)
    random_walks = dense(predicted(STATE, np.zeros((12, 12))).covariance)
    for k, axis in enumerate(np.eye(12)):  # a variance on one state alone comes out as that column's square
        carried = dense(predicted(STATE, np.outer(axis, axis)).covariance) - random_walks
        column = carried[k] / np.sqrt(carried[k, k])
        assert_allclose(column, numerical[:, k], atol=1e-3)


@pytest.mark.parametrize("model", [RADAR.model, ANGULAR_VELOCITY], ids=["radar", "zero rate"])
def test_the_jacobian_of_a_measurement(model):
    numerical = numerical_jacobian(lambda state: filter_at(state).expected(model).mean.to_array(), STATE)
    assert_allclose(dense(model.jacobian), numerical, atol=1e-6)


def test_the_jacobian_of_the_wheels_geometry():
    velocity, rate, speed = Vector3(1.2, 0.1, 0.0), Vector3(0.1, -0.2, 0.6), 1.3

    def lack_of_slip(values):
        geometry = wheels.WheelGeometry(Vector3.of(values[:3]), Vector3.of(values[3:]))
        return (geometry.forward.scaled(speed) - geometry.axle_velocity(velocity, rate)).to_array()

    numerical = numerical_jacobian(lack_of_slip, np.array([1.0, 0.0, 0.0, -0.2, 0.1, 0.0]))
    assert_allclose(dense(wheels._jacobian(speed, rate)), numerical, atol=1e-6)


def normalised_errors(seed):
    """Of the velocity, and of the whole state, after 6 s of sensors that are as noisy as the filter is told."""
    rng, times = np.random.default_rng(seed), np.arange(601) / 100
    truth = Motion(Scenario(seed=seed, moves_from=-10)).at(times)
    velocities, gravities = (truth.attitude.inv().apply(v) for v in (truth.world_velocity, [0, 0, -9.81]))
    sigmas = np.repeat([0.1, 0.3, ACCEL_BIAS_SIGMA, GYRO_BIAS_SIGMA / 4], 3)
    biases, densities = rng.normal(0, sigmas[6:]), np.repeat([0.02, 0.002], 3)
    readings = np.hstack([truth.specific_force, truth.angular_velocity]) + rng.normal(biases, 10 * densities, (601, 6))
    imu, noise = ImuBuffer.of(np.column_stack([times, readings])), ImuSample.of(0.0, tuple((densities**2).tolist()))

    made = filter_at(np.r_[rng.normal([*velocities[0], *gravities[0]], sigmas[:6]), np.zeros(6)], np.diag(sigmas**2))
    for k in range(10, 601, 10):
        made.predict(imu.span(float(times[k - 10]), float(times[k])), noise)
        at_radar = velocities[k] + np.cross(truth.angular_velocity[k], RADAR.translation.to_array())
        measured = rng.normal(at_radar @ RADAR.rotation.to_array(), 0.04)
        made.fuse(RADAR.model, Gaussian(Vector3.of(measured), isotropic(0.04**2)), np.inf)
    error, covariance = state_of(made) - np.r_[velocities[-1], gravities[-1], biases], dense(made.covariance)
    return [error[:n] @ np.linalg.solve(covariance[:n, :n], error[:n]) for n in (3, 12)]


def test_the_filter_is_consistent():
    """The mean of the normalised estimation error squared (NEES) lies within its 99% bounds."""
    runs = 60
    for total, size in zip(np.sum([normalised_errors(seed) for seed in range(runs)], axis=0), (3, 12)):
        assert chi2.ppf(0.005, size * runs) < total < chi2.ppf(0.995, size * runs)


def summed(innovations):
    total, distances = InnovationSum(), []
    for scan, residual in enumerate(innovations):
        turn = np.diag([1.0, 1.0, 1.0] if scan % 2 else [-1.0, -1.0, 1.0])  # a front and a rear radar take turns
        innovation = Innovation(Gaussian(Vector3.of(residual @ turn), isotropic(1.0)), Gaussian(zero_vector(), ZERO))
        total.add(scan / 10, innovation, Matrix3.of(turn), 1.0)
        distances.append(total.squared_distance)
    return np.array(distances), total.mean.to_array()


def test_the_sum_of_white_innovations_is_chi_squared():
    distances, _ = summed(np.random.default_rng(0).normal(size=(20_000, 3)))
    assert distances.mean() == pytest.approx(3, abs=0.15)
    assert np.mean(distances > 18) < 0.002


def test_the_sum_shows_a_pull_that_no_single_innovation_does():
    distances, mean = summed(np.tile([0.0, 2.0, 0.0], (10, 1)))
    assert distances[0] == pytest.approx(4)
    assert distances[-1] > 18
    assert_allclose(mean, [0, 2, 0], atol=1e-9)
