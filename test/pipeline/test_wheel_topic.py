"""The wheels' topic: its types and clocks, what is published, and what is remembered."""

import heapq
from dataclasses import replace

import numpy as np
import pytest

from creve_ros import Config
from creve_ros.calibration_file import CalibrationFile
from creve_ros.commands import replay
from creve_ros.messages.definitions import new_message
from creve_ros.messages.incoming import Kind
from creve_ros.messages.outgoing import stamped
from creve_ros.parameter_file import read_parameters
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import (
    EPOCH,
    TOPICS,
    Sent,
    all_messages_of,
    messages_of,
    stamp_of,
    wheel_message,
    wheel_messages_of,
    write_bag,
    write_simulation,
)
from creve_ros.simulator.scenario import SCENARIOS, Spell
from creve_ros.simulator.sensors import wheel_readings
from several_radars import all_round, messages_of_several, parameters_of_several
from support import columns, creve, errors_of, read_csv, records_of, run_pipeline

ICE = replace(
    SCENARIOS["ice"], duration=26.0, moves_from=1.0, wheel_spin=(12.0, 15.0), spells=(Spell("empty", 18, 26),)
)
WHEELS = {"platform": "wheeled", "wheels.topic": TOPICS[Kind.WHEELS]}
PARAMETERS = {**ICE.parameters(), **WHEELS}


def between(outputs, start, end=np.inf):
    return [output for output in outputs if start <= (output.stamp - EPOCH) / SECOND < end]


def merged(*streams):
    return heapq.merge(*streams, key=lambda sent: sent.arrival)


@pytest.fixture(scope="module")
def ice(tmp_path_factory):
    write_simulation(folder := tmp_path_factory.mktemp("ice") / "bag", ICE)
    return folder


def test_while_they_stand_in_for_the_radar_only_the_fused_twist_and_the_pose_are_given():
    outputs, log, _ = run_pipeline(all_messages_of(ICE), PARAMETERS)
    blind = between(outputs, 19)
    assert all(output.radar_twist(fused=True) and output.pose for output in blind)
    assert not any(output.radar_twist() or output.body_twist() or output.measured_twist() for output in blind)
    assert all(output.radar_twist() and output.wheel_slip for output in between(outputs, 13, 14.5))
    assert "the wheels slip" in log


@pytest.mark.parametrize("stamp", [lambda _: 0, lambda time: round((time + 77) * SECOND)], ids=["zero", "uptime"])
def test_stamps_on_no_clock_or_another_are_repaired(stamp):
    wheels = (
        Sent(Kind.WHEELS, stamp_of(reading.time + 0.002), wheel_message(stamp(reading.time), reading.speed))
        for reading in wheel_readings(ICE)
    )
    outputs, _, _ = run_pipeline(merged(messages_of(ICE), wheels), PARAMETERS)
    assert errors_of(outputs, ICE, fused=True)[-70:].max() < 0.15


def test_a_topic_that_never_begins_is_named_and_costs_nothing():
    outputs, log, _ = run_pipeline(messages_of(brief := replace(ICE, duration=8.0)), PARAMETERS)
    assert "no wheel speed arrives" in log
    assert errors_of(outputs, brief)[20:].max() < 0.15


def test_they_serve_several_radars():
    radars = all_round(ICE, ["front", "rear"])
    messages = merged(messages_of_several(radars), wheel_messages_of(ICE))
    topics = {f"{name}.radar.topic": f"/{name}/points" for name in radars}
    outputs, _, _ = run_pipeline(messages, {**parameters_of_several(radars), **topics, **WHEELS})
    assert all(output.wheel_slip for output in between(outputs, 13, 14.5))
    assert not any(output.wheel_slip for output in between(outputs, 0, 12) + between(outputs, 17))
    front = [output for output in outputs if output.radar_index == 0]
    assert errors_of(front, radars["front"], fused=True)[-70:].max() < 0.15


def test_the_scale_is_remembered_for_the_same_topic_alone(tmp_path):
    def start(scenario, parameters):
        file, outputs = CalibrationFile(tmp_path / "creve.yaml", parameters.keys(), lambda _: None), []
        records, config = records_of(all_messages_of(scenario)), Config.from_parameters(parameters)
        file.update(replay.run(records, config, outputs.append, lambda _: None, file.remembered))
        return outputs

    start(replace(ICE, wheel_scale=1.2, wheel_spin=(0.0, 0.0), spells=()), PARAMETERS)
    assert read_parameters(tmp_path / "creve.yaml")["wheels.scale"] == pytest.approx(1 / 1.2, abs=0.01)
    blind = replace(ICE, wheel_scale=1.2, seed=1, duration=8.0, spells=(Spell("empty", 2, 8),))

    def error(parameters):
        return np.median(errors_of(start(blind, parameters), blind, fused=True)[-40:])

    assert error(PARAMETERS) < error({**PARAMETERS, "wheels.topic": "/other"}) / 2


def replayed(bag, tmp_path, *arguments):
    assert creve("replay", bag, "--output", tmp_path / "out.csv", *arguments) == 0
    rows = read_csv(tmp_path / "out.csv")
    return rows, columns(rows, "stamp")[:, 0] - EPOCH / SECOND


@pytest.mark.parametrize("more", [(), ("--smooth",)])
def test_replay_marks_the_slip_and_only_uses_wheels_that_it_is_told_of(ice, tmp_path, more):
    given = ("--config", ice / "params.yaml", *more)
    rows, times = replayed(ice, tmp_path, *given, "--set", f"wheels.topic={TOPICS[Kind.WHEELS]}")
    slips = times[columns(rows, "wheel_slip")[:, 0] == 1]
    assert (slips[0], slips[-1]) == (pytest.approx(12.4, abs=0.3), pytest.approx(15.4, abs=0.6))
    assert rows[-1]["status"] != "rejected"
    rows, _ = replayed(ice, tmp_path, *given)
    assert ({row["wheel_slip"] for row in rows}, rows[-1]["status"]) == ({"0"}, "rejected")


@pytest.mark.parametrize("kind", ["TwistStamped", "TwistWithCovarianceStamped"])
def test_a_bag_may_have_the_speed_as_a_twist(ice, tmp_path, kind):
    def as_twist(sent):
        message = stamped(new_message(f"geometry_msgs/msg/{kind}"), sent.arrival, "base_link")
        odometry = sent.message
        message.twist = odometry.twist if "Covariance" in kind else odometry.twist.twist
        return sent._replace(message=message)

    write_bag(tmp_path / "bag", merged(messages_of(ICE), map(as_twist, wheel_messages_of(ICE))))
    given = ("--config", ice / "params.yaml", "--set", f"wheels.topic={TOPICS[Kind.WHEELS]}")
    rows, _ = replayed(tmp_path / "bag", tmp_path, *given)
    assert 20 < columns(rows, "wheel_slip").sum() < 40
