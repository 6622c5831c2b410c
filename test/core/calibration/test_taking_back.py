"""A fault that passes is found while it lasts, and cleared when it is over."""

import re
from dataclasses import replace

import numpy as np
import pytest

from creve_ros.simulator.scenario import SCENARIOS, Scenario
from support import rms, simulate

OVER = 20.0  # s
WAVING = Scenario(duration=36, moves_from=0, imu_rate=100, persistent=True)
CAR = replace(SCENARIOS["traffic"], duration=30, traffic=1)


def cloud(points=1.0, doppler=1.0):
    return {"radar": lambda s: (s.points * points, s.doppler * doppler) if s.time < OVER else (s.points, s.doppler)}


def imu(change):
    def read(sample):
        values = np.concatenate([sample.acceleration, sample.angular_velocity])
        return np.split(change(values) if 2 < sample.time < OVER else values, 2)

    return {"imu": read}


def compensated(scan):
    closing = scan.points @ scan.true_velocity / np.linalg.norm(scan.points, axis=1)
    return scan.points, scan.doppler + closing * (scan.time < OVER)


def shuffled(scan):
    return scan.points, np.random.default_rng(len(scan.points)).uniform(
        -3, 3, len(scan.points)
    ) if scan.time < OVER else scan.doppler


PASSING = {
    "km/h": (CAR, cloud(doppler=3.6), "Doppler is in km/h"),
    "flipped": (WAVING, cloud(doppler=-1.0), "sign is flipped"),
    "a third too large": (WAVING, cloud(doppler=4 / 3), "times the true speed"),
    "centimetres": (CAR, cloud(points=100.0), "centimetres"),
    "centimetres, with no scatterer seen twice": (
        replace(WAVING, persistent=False),
        cloud(points=100.0),
        "centimetres",
    ),
    "compensated": (CAR, {"radar": compensated}, "compensated"),
    "unfilled": (WAVING, cloud(doppler=0.0), "does not fill|compensated"),
    "no speed at all": (WAVING, {"radar": shuffled}, "no velocity fits"),
    "frozen": (WAVING, imu(lambda _: np.array([0.3, 0.1, 9.7, 0.1, 0.2, 0.3])), "IMU is frozen"),
    "dead gyro": (WAVING, imu(lambda values: values * [1, 1, 1, 0, 0, 0]), "gyro is dead"),
    "saturated gyro": (WAVING, imu(lambda values: values + np.eye(6)[5] * (4.36 - values[5])), "z axis is saturated"),
    "deg/s": (WAVING, imu(lambda values: values * np.repeat([1, 57.3], 3)), "degrees a second"),
    "gyro at half scale": (WAVING, imu(lambda values: values * np.repeat([1, 0.5], 3)), "gyro's scale"),
    "accelerometer at half scale": (
        WAVING,
        imu(lambda values: values * np.repeat([0.5, 1], 3)),
        "accelerometer's scale",
    ),
}


@pytest.mark.parametrize("name", PASSING)
def test_a_fault_is_named_while_it_lasts_and_then_cleared(name):
    scenario, spoil, words = PASSING[name]
    result = simulate(scenario, **spoil)
    named = [time for time, fault in zip(result.times, result.findings) if re.search(words, fault)]
    assert named[0] < OVER
    assert not any(result.findings[-30:])
    assert {estimate.status for estimate in result.estimates[-30:]} == {"ok"}
    assert rms(result.errors()[-30:]) < 0.15


def test_a_wrapping_limit_is_dropped_once_doppler_goes_beyond_it():
    def wrapped(scan):
        return scan.points, (scan.doppler + 5) % 10 - 5 if scan.time < OVER else scan.doppler

    result = simulate(CAR, radar=wrapped)
    assert "wraps" in result.findings[150]
    assert not any(result.findings[-100:])
    assert rms(result.errors()[-100:]) < 0.15
