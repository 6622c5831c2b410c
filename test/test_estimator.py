"""The Python API has the pipeline's guards, and takes numbers of any type, compiled or not."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from creve_ros import Config, CreveError, Estimator
from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.sensors import ImuReading, readings

SCENARIO = Scenario(duration=1.5, moves_from=-10, imu_rate=50, points=15)
READINGS = list(readings(SCENARIO))


def feed(estimator, stream, imu_time=float, scan_time=None):
    estimates = []
    for reading in stream:
        if isinstance(reading, ImuReading):
            estimator.add_imu(imu_time(reading.time), reading.acceleration, reading.angular_velocity)
        else:
            estimates.append(estimator.add_scan((scan_time or imu_time)(reading.time), reading.points, reading.doppler))
    return estimates


def new(**parameters):
    return Estimator(Config.from_parameters(SCENARIO.parameters() | parameters))


def fused(estimates):
    return np.array([estimate.fused_velocity for estimate in estimates])


@pytest.mark.parametrize("number", [np.float64, np.float32, np.longdouble, np.array, Decimal, Fraction])
def test_a_time_may_be_any_kind_of_number(number):
    estimates = feed(new(), READINGS, number)
    np.testing.assert_allclose(fused(estimates), fused(feed(new(), READINGS)), atol=1e-4)
    assert {type(estimate.time) for estimate in estimates} == {float}


@pytest.mark.parametrize("form", [np.float32, np.int64, lambda values: values.tolist()], ids=["f4", "i8", "list"])
def test_so_may_the_values_and_the_parameters(form):
    estimator = new(prediction_timeout=np.float64(2), gamma_max=np.float64(0.5))
    points, doppler = 3 * np.vstack([np.eye(3), -np.eye(3)] * 3), np.array([-1.0, 0, 0, 1, 0, 0] * 3)
    for step in range(100):
        assert estimator.add_imu(step / 100, form(np.array([0.0, 0, 10])), form(np.zeros(3))) is True
        estimate = estimator.add_scan(step / 100, form(points), form(doppler)) if step % 10 == 9 else None
    assert estimate.velocity == pytest.approx([1, 0, 0], abs=0.05)


@pytest.mark.parametrize("start", [-50.0, 1.7e9])
def test_the_clock_may_start_anywhere_and_the_estimates_are_on_it(start):
    plain, shifted = feed(new(), READINGS), feed(new(), READINGS, lambda time: time + start)
    np.testing.assert_allclose(fused(shifted), fused(plain), atol=1e-4)
    assert [estimate.time for estimate in shifted] == [estimate.time + start for estimate in plain]


@pytest.mark.parametrize("ahead", [30.0, 1e6, 1e18])
@pytest.mark.parametrize(("position", "count"), [(0, 1), (20, 1), (20, 5)])
def test_imu_samples_from_the_future_leave_its_checks_working(ahead, position, count):
    scenario = Scenario(duration=4, moves_from=-10, imu_rate=50, points=15)
    stream = [
        replace(reading, acceleration=np.ones(3), angular_velocity=np.ones(3))
        if isinstance(reading, ImuReading) and reading.time > 3
        else reading
        for reading in readings(scenario)
    ]
    stream[position:position] = [replace(stream[0], time=ahead + 0.02 * k) for k in range(count)]
    estimates = feed(estimator := new(), stream)
    assert {str(estimate.status) for estimate in estimates[15:28]} == {"ok"}
    assert "frozen" in estimator.setup_fault


@pytest.mark.parametrize("start", [0.0, 1.7e9])
@pytest.mark.parametrize("unit", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("wrong", ["imu_time", "scan_time"])
def test_times_in_another_unit_are_refused_with_the_fix(wrong, unit, start):
    clocks = {"imu_time": lambda time: start + time, "scan_time": lambda time: start + time}
    with pytest.raises(CreveError, match="times must be in seconds"):
        feed(new(), READINGS, **clocks | {wrong: lambda time: (start + time) * unit})


def test_long_pauses_and_a_slow_radar_are_no_wrong_unit():
    scan, estimator = next(reading for reading in READINGS if not isinstance(reading, ImuReading)), new()
    times = np.cumsum([2.0] * 10 + [60.0, 60.0, 0.1] * 5)
    assert [estimator.add_scan(time, scan.points, scan.doppler).time for time in times] == times.tolist()


def test_samples_may_come_early_or_again():
    samples = [reading for reading in READINGS if isinstance(reading, ImuReading)]
    scans = [reading for reading in READINGS if not isinstance(reading, ImuReading)]
    again = [item for scan in scans for item in (*(each for each in samples if abs(each.time - scan.time) < 0.5), scan)]
    plain = fused(feed(new(), READINGS))
    for stream in (samples + scans, again):
        np.testing.assert_allclose(fused(feed(new(), stream)), plain, atol=0.02)
