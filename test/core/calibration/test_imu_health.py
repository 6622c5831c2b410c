"""What single samples of the IMU show, before the filter sees them."""

from dataclasses import replace

import numpy as np
import pytest

from creve_ros.core.calibration.imu_health import NO_GRAVITY, ImuHealth
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample
from creve_ros.messages.incoming import Kind
from creve_ros.simulator.messages import imu_message, messages_of
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from support import errors_of, imu_of, rms, run_pipeline, spoilt

WAVING = Scenario(duration=8, moves_from=0, imu_rate=100)


def test_single_wild_samples_are_left_out():
    def spiked(values, time):
        return values + np.eye(6)[round(time) % 6] * [150, 150, 150, 30, 30, 30] * (round(time * 100) % 100 == 49)

    clean, _, _ = run_pipeline(messages_of(WAVING), WAVING.parameters())
    outputs, log, status = run_pipeline(spoilt(WAVING, imu=spiked), WAVING.parameters())
    assert (status.imu.wild_samples, log) == (8, "mounting from parameters")
    assert rms(errors_of(outputs, WAVING, fused=True)[5:]) < 1.05 * rms(errors_of(clean, WAVING, fused=True)[5:])


def test_the_blows_of_a_legged_robots_feet_pass():
    for imu_rate in (100, 400):
        scenario = replace(SCENARIOS["legged"], duration=12, moves_from=-10, imu_rate=imu_rate)
        outputs, log, status = run_pipeline(messages_of(scenario), scenario.parameters())
        assert status.imu.wild_samples <= 2  # of 44 blows
        assert log == "mounting from parameters"
        assert rms(errors_of(outputs, scenario)[10:]) < 0.08


def test_a_simulators_noiseless_imu_at_rest_is_not_called_frozen():
    scenario = replace(WAVING, moves_from=4, accel_noise=0, gyro_noise=0)
    assert run_pipeline(messages_of(scenario), scenario.parameters())[1] == "mounting from parameters"


def with_a_second_imu(scenario):
    stream = []
    for record in messages_of(scenario):
        if record.kind is Kind.IMU:
            _, stamp, values, *_ = imu_of(record.message)
            other = imu_message(stamp - 2_000_000, np.roll(values[:3], 1), np.roll(values[3:], 1))
            other.header.frame_id = "lidar_imu"
            stream.append(record._replace(message=other))
        stream.append(record)
    return stream


def test_of_two_imus_on_one_topic_the_named_one_is_used_and_the_user_is_told():
    outputs, log, _ = run_pipeline(with_a_second_imu(WAVING), {**WAVING.parameters(), "imu.frame_id": "imu_link"})
    assert "two IMUs on imu/data, with the frames 'imu_link' and 'lidar_imu'" in log
    assert {output.status for output in outputs[10:]} == {"ok"}
    assert rms(errors_of(outputs, WAVING, fused=True)[10:]) < 0.04


@pytest.mark.parametrize(("seconds", "is_fault"), [(2.5, False), (6, True)])
def test_a_free_fall_is_no_fault_unless_it_lasts_longer_than_any_could(seconds, is_fault):
    health = ImuHealth(ImuBuffer())
    for tick in range(round(100 * (3 + seconds))):
        health.add([ImuSample.of(tick / 100, (0.0, 0.0, 9.81 if tick < 300 else 0.1, 0.01, 0.0, 0.0))])
    assert (health.fault is NO_GRAVITY) == is_fault
