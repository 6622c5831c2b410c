import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from creve_ros.core.geometry import from_quaternion, inverse, to_quaternion
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample


def filled(times, values):
    buffer = ImuBuffer()
    for time in times:
        buffer.add(ImuSample.of(float(time), tuple(float(value) for value in values(time))))
    return buffer


@pytest.mark.parametrize("rate", [100, 205, 1000])
def test_a_steady_turn_integrates_to_the_arc_of_a_circle(rate):
    turn, gained = (
        filled(np.arange(rate) / rate, lambda _: (1, 0, 0, 0, 0, 2))
        .span(0.1234, 0.6234)
        .integrate_as_arrays(np.zeros(6))
    )
    assert_allclose(turn, Rotation.from_rotvec([0, 0, 1]).as_matrix(), atol=1e-6)
    assert_allclose(gained, [np.sin(1) / 2, (1 - np.cos(1)) / 2, 0], atol=1e-6)


def test_both_ends_are_interpolated_and_late_samples_find_their_place():
    span = filled([0.0, 0.2, 0.1, 0.1, 0.3], lambda time: (time, 0, 0, 0, 0, 0)).span(0.05, 0.25)
    assert_allclose([span.buffer.at(time).force.x for time in (0.05, 0.1, 0.17, 0.25)], [0.05, 0.1, 0.17, 0.25])
    assert span.mean().force.x == pytest.approx(0.15)


@pytest.mark.parametrize(("start", "end"), [(-1, 0.05), (1.05, 2), (0.05, 1.05)])
def test_nothing_is_integrated_outside_the_samples_or_across_a_hole(start, end):
    assert filled([0, 0.1, 1, 1.1], lambda _: (0,) * 6).span(start, end) is None


def test_the_buffer_is_bounded_and_keeps_the_newest():
    buffer = ImuBuffer(capacity=100)
    for k in range(1000):
        buffer.add(ImuSample.of(k / 100, (0.0,) * 6))
    assert len(buffer.samples) <= 100
    assert buffer.span(9.5, 9.99) is not None


def test_the_written_out_algebra_matches_scipy_and_numpy():
    rng = np.random.default_rng(0)
    for quaternion in [*rng.normal(size=(50, 4)), *np.eye(4)]:
        matrix = from_quaternion(quaternion)
        assert_allclose(matrix, Rotation.from_quat(quaternion).as_matrix(), atol=1e-12)
        assert_allclose(from_quaternion(to_quaternion(matrix)), matrix, atol=1e-12)
        positive = matrix @ np.diag(10.0 ** rng.uniform(-3, 4, 3)) @ matrix.T
        assert_allclose(inverse(positive) @ positive, np.eye(3), atol=1e-6)
