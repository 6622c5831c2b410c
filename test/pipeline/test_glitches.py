"""Scans in several messages, clocks that fail, and findings that return."""

from dataclasses import replace

import numpy as np
import pytest
from quirks import MS, QUIRKS, changed, in_parts, microseconds_as_nanoseconds, stamp_of, stamps

from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.radar.parts import ScanParts
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import EPOCH, Sent, messages_of
from creve_ros.simulator.scenario import Scenario
from several_radars import all_round, messages_of_several, parameters_of_several
from support import errors_of, rms, run_pipeline, transforms

SCENARIO = Scenario(duration=10, moves_from=-10)
STREAM, SCANS, PARAMETERS = list(messages_of(SCENARIO)), 99, SCENARIO.parameters()


def waits(outputs):
    return np.array([output.ready_at - output.arrival for output in outputs])


def test_joined_scans_give_the_very_results_of_whole_ones_and_only_they_wait():
    whole, joined = (run_pipeline(stream, PARAMETERS)[0] for stream in (STREAM, in_parts(STREAM)))
    np.testing.assert_allclose(*([output.estimate.velocity for output in run] for run in (whole, joined)), atol=1e-9)
    assert not waits(whole)[1:].any()
    assert waits(joined).max() < 15 * MS


def test_a_driver_that_stops_sending_parts_is_no_longer_waited_for():
    outputs = run_pipeline(in_parts(STREAM, lambda k: 3 if k < 50 else 1), PARAMETERS)[0]
    assert len(outputs) == SCANS
    assert not waits(outputs)[55:].any()


def test_parts_without_stamps_are_joined_by_their_arrival():
    outputs = run_pipeline(in_parts(stamps(STREAM, Kind.CLOUD, lambda *_: 0)), PARAMETERS)[0]
    assert min(len(output.cloud.doppler) for output in outputs[-90:]) > 20
    assert len(outputs) <= SCANS + 8


@pytest.mark.parametrize("quirk", ["tis_ros2_driver", "stamps_always_zero", "stamps_on_another_clock"])
def test_whole_scans_that_arrive_in_a_burst_are_not_joined(quirk):
    stream, _ = QUIRKS[quirk](STREAM, PARAMETERS)
    burst = changed(
        stream, Kind.CLOUD, lambda k, r: [r._replace(arrival=r.arrival + (43 - k) * 100 * MS * (40 <= k < 43))]
    )
    assert len(run_pipeline(burst, PARAMETERS)[0]) == SCANS


def test_a_fast_radars_scans_are_not_joined():
    scenario = replace(SCENARIO, duration=1.1, radar_rate=250)
    assert len(run_pipeline(messages_of(scenario), PARAMETERS)[0]) == 250


def test_a_fast_radars_scans_are_not_joined_after_outages():
    stream = changed(
        list(messages_of(replace(SCENARIO, duration=2.1, radar_rate=200))), Kind.CLOUD, lambda k, r: [r] * (k % 70 < 60)
    )
    assert len(run_pipeline(stream, PARAMETERS)[0]) == sum(record.kind is Kind.CLOUD for record in stream)


def test_scans_that_an_overloaded_node_has_dropped_do_not_lengthen_the_period():
    parts, joined = ScanParts(), []
    for k in range(1, 1000):
        if k % 50 < 10:
            joined.append(parts.add(EPOCH + 5 * k * MS, EPOCH + 5 * k * MS))
        else:
            parts.note_gap()
    assert not any(joined)


def test_two_radars_with_the_same_stamps_on_one_topic_are_not_joined():
    radars = {name: replace(radar, radar=0) for name, radar in all_round(replace(SCENARIO, duration=3), "ab").items()}
    stream = [record._replace(topic="") for record in messages_of_several(radars)]
    parameters = {name: value for name, value in parameters_of_several(radars).items() if "topic" not in name}
    assert [output.radar for output in run_pipeline(in_parts(stream), parameters)[0]].count("b") == 29


WRONG_FIELDS = {
    "microseconds": microseconds_as_nanoseconds,
    "whole seconds": lambda stamp: stamp // SECOND * SECOND,
    "an overflow": lambda stamp: stamp // SECOND * SECOND + stamp % 2**32,
}


@pytest.mark.parametrize("wrong", WRONG_FIELDS)
@pytest.mark.parametrize(
    ("kind", "blamed", "spared"), [(Kind.IMU, "IMU's", "radar's"), (Kind.CLOUD, "radar's", "IMU's")]
)
def test_the_sensor_with_a_wrong_nanosecond_field_is_named_and_goes_by_arrival(wrong, kind, blamed, spared):
    stream = stamps(STREAM, kind, lambda _, record: WRONG_FIELDS[wrong](stamp_of(record)))
    outputs, log, status = run_pipeline(stream, PARAMETERS)
    assert f"the {blamed} stamps" in log
    assert "stall and jump" in log
    assert "disagree" not in log
    assert f"the {spared} stamps" not in " ".join(finding.text for finding in status.findings)
    assert {output.status for output in outputs[-60:]} == {"ok"}
    assert rms(errors_of([*outputs[-60:][:1] * 39, *outputs[-60:]], SCENARIO)[39:]) < 0.05


def test_stamps_that_are_mended_are_trusted_again():
    def wrong_at_first(_, record):
        return (
            microseconds_as_nanoseconds(stamp_of(record)) if record.arrival < EPOCH + 3 * SECOND else stamp_of(record)
        )

    outputs, _, status = run_pipeline(stamps(STREAM, Kind.IMU, wrong_at_first), PARAMETERS)
    assert "stamps" not in " ".join(finding.text for finding in status.findings)
    assert {output.status for output in outputs[5:]} == {"ok"}


@pytest.mark.parametrize("step", [2, 3600])
def test_a_hosts_clock_that_is_set_back_is_named_and_changes_nothing(step):
    half = len(STREAM) // 2
    outputs, log, _ = run_pipeline(
        STREAM[:half] + [r._replace(arrival=r.arrival - step * SECOND) for r in STREAM[half:]], PARAMETERS
    )
    assert f"set back by {step:.1f} s" in log
    assert "stamps are replaced" not in log
    assert errors_of(outputs, SCENARIO) == pytest.approx(errors_of(run_pipeline(STREAM, PARAMETERS)[0], SCENARIO))


@pytest.mark.parametrize("burst", [40 * MS, 200 * MS, 400 * MS])
def test_sound_stamps_that_arrive_in_bursts_are_not_blamed(burst):
    stream = [record._replace(arrival=(record.arrival // burst + 1) * burst) for record in STREAM]
    outputs, log, _ = run_pipeline(stream, PARAMETERS)
    assert "stamps" not in log
    assert len(outputs) == SCANS


def test_scans_that_are_lost_from_a_burst_are_not_taken_for_wrong_stamps():
    def every_fourth_at_once(k, record):
        return [record] if not 40 <= k < 60 else [record._replace(arrival=EPOCH + 5 * SECOND + k * MS)] * (k % 4 == 0)

    stream = changed(STREAM, Kind.CLOUD, every_fourth_at_once)
    assert "stall and jump" not in run_pipeline(stream, PARAMETERS)[1]


def test_a_finding_is_logged_again_when_it_returns_but_cannot_flood_the_log():
    log = []
    health = Health(log.append)
    for second in [*range(5), *range(20, 25)]:
        health.report("steady", Level.WARN, "text", second * SECOND)
    assert len(log) == 2
    for tenth in range(6000):
        health.report("flapping", Level.WARN, "text", tenth * SECOND // 10)
        health.resolve("flapping")
    assert 10 < len(log) < 20


def test_only_a_mounting_that_tf_lacks_is_offered_to_it():
    placed = Sent(Kind.TRANSFORMS, 0, transforms(("mast", "radar", (0, 0, 0), (0, 0, 0, 1))))
    assert run_pipeline(STREAM[:100], PARAMETERS)[2].radars[0].has_no_parent_in_tf
    assert not run_pipeline([placed, *STREAM[:100]], PARAMETERS)[2].radars[0].has_no_parent_in_tf
