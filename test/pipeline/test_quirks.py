"""Each quirk gives the result of clean input: on simulated data, and on a real walk where that is at hand."""

from dataclasses import dataclass

import numpy as np
import pytest
from quirks import LAYOUTS, MS, QUIRKS, changed, clouds, restamped, stamp_of, stamps, with_triggers
from scipy.spatial.transform import Rotation

from creve_ros import Config, CreveError
from creve_ros.messages.incoming import Kind
from creve_ros.parameter_file import read_parameters
from creve_ros.pipeline.health import Level
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.files import RecordedFiles
from creve_ros.recordings.recording import Recording
from creve_ros.simulator.messages import EPOCH, Sent, messages_of
from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.sensors import radar_readings
from support import errors_against, recording, rms, run_pipeline


@dataclass
class Case:
    records: list
    parameters: dict
    truth: np.ndarray
    start: int  # the arrival time of a moment in motion

    def run(self, stream, changes=None):
        outputs, log, status = run_pipeline(stream, {**self.parameters, **(changes or {})})
        assert not status.counts["numerical_failures"]
        return outputs, log, status

    def error(self, outputs, turn=None, offset=0.0):
        measured = [output for output in outputs if output.estimate]
        velocities = np.array([output.estimate.velocity for output in measured])
        times = np.array([output.stamp / SECOND - offset for output in measured])
        return rms(errors_against(self.truth, times, velocities if turn is None else turn.apply(velocities)))

    def during(self, record, start, end):
        return self.start + start * SECOND <= record.arrival < self.start + end * SECOND


@pytest.fixture(scope="module", params=["simulated", "ti_walk"])
def case(request):
    if request.param == "simulated":
        scenario = Scenario(duration=12, moves_from=1.5, moves_until=9)
        truth = np.array([[EPOCH / SECOND + scan.time, *scan.true_velocity] for scan in radar_readings(scenario)])
        return Case(list(messages_of(scenario)), scenario.parameters(), truth, EPOCH + 3 * SECOND)
    folder = recording("ti_walk")
    with RecordedFiles(folder / "ti_walk.bag") as bag:
        kinds = Recording(bag, Config()).kinds
        stream = [Sent(kinds[topic], arrival, message) for topic, arrival, message in bag.messages(kinds)]
    # Give it the simulator's clean stamps and latencies, for the quirks to spoil.
    offset = int(np.median([record.arrival - stamp_of(record) for record in stream if record.kind is Kind.IMU]))
    stream = changed(
        stream, Kind.IMU, lambda _, r: [restamped(r, stamp_of(r), "imu_link")._replace(arrival=stamp_of(r) + 10**6)]
    )
    stream = changed(
        stream,
        Kind.CLOUD,
        lambda _, r: [restamped(r, r.arrival - offset)._replace(arrival=r.arrival - offset + 2 * 10**7)],
    )
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    return Case(stream, read_parameters(folder / "params.yaml"), truth, stream[0].arrival + 17 * SECOND)


@pytest.mark.parametrize("name", QUIRKS)
def test_a_quirk_changes_nothing(case, name):
    outputs, log, _ = case.run(*QUIRKS[name](case.records, case.parameters))
    assert case.error(outputs) < 0.04
    assert len(outputs) == len(case.truth)
    assert np.percentile(np.abs(np.array([output.stamp for output in outputs]) / SECOND - case.truth[:, 0]), 95) < 0.012
    assert np.mean([output.status in ("ok", "still") for output in outputs]) > 0.97, log
    assert np.median([output.estimate.inlier_ratio for output in outputs if output.estimate]) > 0.85
    assert (np.diff([output.stamp for output in outputs]) >= 0).all()
    assert {output.radar_frame for output in outputs} == {"radar"}
    assert ("from /tf_static" in log) == ("tf_static" in name)


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_points(case, name):
    layout, doppler, step = LAYOUTS[name]
    brief = [record for record in case.records if case.during(record, 0, 1)]
    plain, other = (case.run(stream)[0] for stream in (brief, clouds(brief, layout=layout, doppler=doppler, step=step)))
    assert all(output.status == "ok" for output in plain[3:])
    np.testing.assert_array_equal(*([output.estimate.velocity for output in run] for run in (plain, other)))


@pytest.mark.parametrize("rotation", [(0, 0, 90), (0, 0, 180), (0, -90, 90)], ids=["y", "-x", "z"])
@pytest.mark.parametrize("method", ["creve", "reve"])
def test_any_axis_may_look_forward(case, rotation, method):
    turn = Rotation.from_euler("xyz", rotation, degrees=True)
    stream = clouds(case.records, lambda table: np.column_stack([turn.apply(table[:, :3]), table[:, 3]]))
    mounting = (Rotation.from_quat(case.parameters["mounting.rotation_xyzw"]) * turn.inv()).as_quat()
    assert case.error(case.run(stream, {"mounting.rotation_xyzw": mounting, "method": method})[0], turn.inv()) < 0.06


def test_a_held_frame_that_is_stamped_with_host_time_gets_its_own_trigger(case):
    """TI's ROS 1 driver passes a frame on, and stamps it, just after the next one's trigger."""
    stream = with_triggers(case.records, case.parameters)
    stream = stamps(stream, Kind.CLOUD, lambda _, record: record.arrival - 2 * MS)
    assert case.error(case.run(stream, {"radar.trigger_topic": "/trigger", "radar.delay": 0})[0]) < 0.04


def test_a_cloud_without_doppler_is_explained(case):
    with pytest.raises(CreveError, match=r"no Doppler.*x, y, z, intensity, v_r_compensated.*ti_mmwave_rospkg"):
        case.run(clouds(case.records, layout="x y z intensity v_r_compensated", doppler="v_r_compensated"))


def as_tis_driver(stream, step):
    """Clutter removal, and the last cloud again whenever nothing is left."""

    def thinned(table):
        table[:, 3] = np.rint(table[:, 3] / step) * step
        return table[table[:, 3] != 0]

    last = []

    def repeat(_, record):
        last.extend([record] * bool(record.message.width))
        return [restamped(last[-1], stamp_of(record))._replace(arrival=record.arrival) if last else record]

    return changed(clouds(stream, thinned), Kind.CLOUD, repeat)


@pytest.mark.parametrize(("step", "limit"), [(0.125, 0.08), (0.63, 0.2)])
def test_a_robot_that_has_stopped_does_not_report_its_last_speed(case, step, limit):
    stream = case.records
    if len(case.truth) < 200:  # without ghosts, so that nothing is detected at rest
        stream = list(messages_of(Scenario(duration=12, moves_from=1.5, moves_until=9, ghost_share=0)))
    outputs, _, status = case.run(as_tis_driver(stream, step))
    assert status.counts["scans_stale"] > 20
    assert outputs[-1].status == "still"
    assert max(np.linalg.norm(output.estimate.velocity) for output in outputs[-20:]) < 0.05
    assert case.error(outputs) < limit


def test_an_old_cloud_that_was_being_repeated_before_the_start_is_not_taken_for_motion(case):
    moving = next(record for record in case.records if record.kind is Kind.CLOUD and case.during(record, 1, 2))
    at_rest = list(messages_of(Scenario(duration=3, speed=0)))
    outputs = case.run(
        changed(at_rest, Kind.CLOUD, lambda _, r: [restamped(moving, stamp_of(r))._replace(arrival=r.arrival)])
    )[0]
    assert {output.status for output in outputs[1:]} == {"rejected", "still"}
    assert outputs[-1].status == "still"


def test_stale_clouds_in_motion_are_predicted_and_then_an_error(case):
    last = [record for record in case.records if record.kind is Kind.CLOUD and record.arrival < case.start][-1]
    stream = changed(
        [record for record in case.records if record.arrival < case.start + 4 * SECOND],
        Kind.CLOUD,
        lambda _, r: [restamped(last, stamp_of(r))._replace(arrival=r.arrival) if case.during(r, 0, 9) else r],
    )
    outputs, _, status = case.run(stream, {"prediction_timeout": 2})
    assert {output.status for output in outputs if case.during(output, 0, 1.8)} == {"predicted"}
    assert {output.status for output in outputs if case.during(output, 2.1, 9)} == {"rejected"}
    assert status.findings[0].level is Level.ERROR


def test_it_goes_on_when_the_imu_stops_and_picks_it_up_again(case):
    outputs, log, _ = case.run([r for r in case.records if not (r.kind is Kind.IMU and case.during(r, 0, 3))])
    assert {output.status for output in outputs if case.during(output, 0.3, 2.9)} == {"radar_only"}
    assert {output.status for output in outputs if case.during(output, 3.4, 5)} == {"ok"}
    assert case.error(outputs) < 0.04
    assert log.count("no IMU data") == 1


@pytest.mark.parametrize("frozen", [0, 12345 * SECOND], ids=["zero", "frozen"])
def test_an_imu_without_usable_stamps_goes_by_arrival(case, frozen):
    stream = stamps(stamps(case.records, Kind.IMU, lambda *_: frozen), Kind.CLOUD, lambda *_: 0)
    outputs = case.run(stream, {"radar.delay": case.parameters.get("radar.delay", 0) + 0.019})[0]
    assert case.error(outputs, offset=outputs[-1].stamp / SECOND - case.truth[-1, 0]) < 0.04
    assert np.mean([output.status in ("ok", "still") for output in outputs]) > 0.97


def test_the_imus_clock_may_jump_forward(case):
    stream = stamps(case.records, Kind.IMU, lambda _, r: stamp_of(r) - 10**9 * SECOND * (r.arrival < case.start))
    outputs = case.run(stream)[0]
    assert (np.diff([output.stamp for output in outputs]) >= 0).all()
    assert {output.status for output in outputs if case.during(output, 0.5, 4)} == {"ok"}


@pytest.mark.parametrize("variant", ["stamped", "zero stamps", "no IMU", "radar first"])
def test_a_bag_that_loops_starts_anew(case, variant):
    stream = [r for r in case.records if case.during(r, -1, 3) and (variant != "no IMU" or r.kind is Kind.CLOUD)]
    if variant == "radar first":
        stream = stream[next(k for k, record in enumerate(stream) if record.kind is Kind.CLOUD) :]
    stream = stamps(stream, Kind.CLOUD, lambda *_: 0) if variant == "zero stamps" else stream
    again = [record._replace(arrival=record.arrival + 4 * SECOND + 10**7) for record in stream]
    outputs, _, status = case.run(stream + again)
    first, second = outputs[: len(outputs) // 2], outputs[len(outputs) // 2 :]
    assert status.counts["resets"] == 1
    assert np.count_nonzero(np.diff([output.stamp for output in outputs]) < 0) == 1
    assert [output.stamp for output in first[5:]] == [output.stamp for output in second[5:]]
    np.testing.assert_allclose(
        *([output.estimate.velocity for output in run[5:]] for run in (first, second)), atol=0.05
    )


@pytest.mark.parametrize("rate", [0.5, 4.0])
def test_arrival_times_are_mapped_when_a_bag_is_played_at_another_rate(case, rate):
    stream, settings = QUIRKS["stamps_always_zero"](case.records, case.parameters)
    assert case.error(case.run([r._replace(arrival=int(r.arrival / rate)) for r in stream], settings)[0]) < 0.04


def test_tis_stamps_are_replaced_even_with_no_imu_to_compare_them_with(case):
    stream, settings = QUIRKS["tis_ros2_driver"]([r for r in case.records if r.kind is Kind.CLOUD], case.parameters)
    outputs, log, _ = case.run(stream, {**settings, "imu.topic": ""})
    assert abs(outputs[0].stamp / SECOND - case.truth[0, 0]) < 0.02
    assert case.error(outputs) < 0.05
    assert "frozen" in log
    assert "radar alone" in log
