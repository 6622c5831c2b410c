"""What is computed depends neither on who listens nor on when a record of TF comes, and the pose never jumps."""

import numpy as np
import pytest

from creve_ros import Config
from creve_ros.core.rig import Rig
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline import estimation
from creve_ros.pipeline.outputs import ImuOutput, OdometryOutput, ScanOutput
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.results import csv_row
from creve_ros.simulator.messages import EPOCH, Sent, messages_of, write_bag
from creve_ros.simulator.scenario import Scenario, Spell
from support import NO_MOUNTING, creve, read_csv, records_of, run_pipeline, spoilt, transforms

SCENARIO = Scenario(duration=12, moves_from=0.5, imu_rate=100, points=15, spells=(Spell("gap", 2, 7),))


def outputs_of(messages, wanted=(), reads_status=False, **parameters):
    outputs = []
    pipeline = Pipeline(Config.from_parameters(SCENARIO.parameters() | parameters), outputs.append)
    pipeline.request_between_scans(wanted)
    for index, record in enumerate(records_of(messages)):
        pipeline.add(record)
        if reads_status and index % 7 == 0:
            pipeline.status(record.arrival)
    return {kind: [each for each in outputs if type(each) is kind] for kind in (ScanOutput, OdometryOutput, ImuOutput)}


def numbers(pose):
    return pose and [*pose.position.mean.to_array(), *pose.position.covariance.entries(), *pose.rotation.entries()]


def weightless_and_then_frozen(values, time):
    return np.ones(6) if 9 < time < 10 else values * [0.01, 0.01, 0.01, 1, 1, 1] if 1.5 < time < 6.6 else values


@pytest.mark.parametrize("imu", [None, weightless_and_then_frozen])
def test_listening_between_the_scans_and_reading_the_status_change_nothing(imu):
    stream = spoilt(SCENARIO, imu=imu)
    alone, odometry = outputs_of(stream, odom_rate=20), outputs_of(stream, {OdometryOutput}, odom_rate=20)
    everything = outputs_of(stream, {OdometryOutput, ImuOutput}, reads_status=True, odom_rate=20)

    def scans(outputs):
        return [(csv_row(each._replace(compute_seconds=0)), numbers(each.pose)) for each in outputs[ScanOutput]]

    assert scans(alone) == scans(odometry) == scans(everything)
    assert [numbers(each.pose) for each in odometry[OdometryOutput]] == [
        numbers(each.pose) for each in everything[OdometryOutput]
    ]
    assert len(odometry[OdometryOutput]) > 50
    assert len(everything[ImuOutput]) > 1100


@pytest.mark.parametrize("failing", ["estimate", "calibrate"])
def test_after_a_numerical_failure_the_pose_continues_with_a_larger_covariance(monkeypatch, failing):
    """No input is known to cause one, so the estimator is made to fail once."""
    stream, calls = list(messages_of(Scenario(duration=9, moves_from=0.5, speed=2, points=15))), iter(range(1000))
    sound = outputs_of(stream)[OdometryOutput]

    class FailsOnce:
        def __init__(self, *arguments):
            self._rig = Rig(*arguments)

        def __getattr__(self, name):
            if name == failing and next(calls) == 60:
                raise np.linalg.LinAlgError("singular matrix")
            return getattr(self._rig, name)

    monkeypatch.setattr(estimation, "Rig", FailsOnce)
    failed = outputs_of(stream)[OdometryOutput]
    by_stamp = {each.stamp: each.pose.position for each in sound}
    assert max((each.pose.position.mean - by_stamp[each.stamp].mean).norm() for each in failed) < 0.1
    assert sound[60].pose.position.mean.norm() > 1
    assert failed[-1].pose.position.covariance.trace() > sound[-1].pose.position.covariance.trace() + 0.1**2


def test_replay_follows_tf_for_as_long_as_the_bag_lasts(tmp_path):
    """The radar's link first comes after 21 s, and begins to move after 24 s."""
    scenario = Scenario(duration=26, moves_from=0, imu_rate=50, radar_rate=4, points=15)

    def on_tf(second):
        links = [("odom", "imu_link", (second, 0, 0), (0, 0, 0, 1))]
        if second >= 21:
            links.append(
                ("imu_link", "radar", np.add(scenario.translation, max(second - 23, 0)), scenario.rotation_xyzw)
            )
        return Sent(Kind.TRANSFORMS, EPOCH + second * SECOND, transforms(*links), "/tf")

    write_bag(tmp_path / "bag", sorted([*map(on_tf, range(26)), *messages_of(scenario)], key=lambda sent: sent.arrival))
    assert creve("replay", tmp_path / "bag", "--set", "self_calibration=false", "--output", tmp_path / "out.csv") == 0
    aided = [float(row["stamp"]) - EPOCH / SECOND for row in read_csv(tmp_path / "out.csv") if row["status"] == "ok"]
    assert (min(aided), max(aided)) == pytest.approx((21.25, 23.75), abs=0.5)


def test_a_link_above_the_robot_never_restarts_a_radar():
    mounted = transforms(("imu_link", "radar", SCENARIO.translation, SCENARIO.rotation_xyzw))
    stream = [Sent(Kind.TRANSFORMS, 0, mounted), *messages_of(Scenario(duration=2, moves_from=-10))]
    far = Sent(Kind.TRANSFORMS, 0, transforms(("earth", "imu_link", (4e6, 5e5, 3e6), (0.1, 0.2, 0.3, 0.9))), "/tf")
    plain, other = (run_pipeline(each, NO_MOUNTING)[0] for each in (stream, [*stream[:200], far, *stream[200:]]))
    np.testing.assert_array_equal(other[-1].estimate.fused_velocity, plain[-1].estimate.fused_velocity)


@pytest.mark.parametrize(("named", "frame"), [("", "base_link"), ("hull", "hull")])
def test_body_parameters_place_the_body_as_tf_would(named, frame):
    translation, xyzw = (0.4, -0.2, 0.3), (0.1, 0.2, 0.7, 0.6)
    stream = list(messages_of(Scenario(duration=2, moves_from=-10)))
    on_tf = Sent(Kind.TRANSFORMS, 0, transforms((frame, "imu_link", translation, xyzw)))
    by_tf = outputs_of([on_tf, *stream], body_frame_id=frame)
    given = outputs_of(stream, body_frame_id=named, **{"body.translation": translation, "body.rotation_xyzw": xyzw})
    twists = [each[ScanOutput][-1].body_twist().linear.mean.to_array() for each in (by_tf, given, outputs_of(stream))]
    assert given[ScanOutput][-1].body.frame == frame
    assert twists[1] == pytest.approx(twists[0])
    assert twists[1] != pytest.approx(twists[2], abs=0.1)
    assert numbers(given[OdometryOutput][-1].pose) == pytest.approx(numbers(by_tf[OdometryOutput][-1].pose))
