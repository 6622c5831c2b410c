"""Several radars on one robot."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml

from creve_ros import Config, CreveError, Estimator
from creve_ros.config import by_radar
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import EPOCH, Sent, write_bag
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from creve_ros.simulator.sensors import radar_readings
from several_radars import all_round, messages_of_several, parameters_of_several
from support import creve, errors_of, read_csv, rms, run_pipeline, transforms

RADARS = all_round(replace(SCENARIOS["robot"], duration=14, moves_from=1, traffic=0), ["front", "left", "right"])
RADARS["left"] = replace(RADARS["left"], radar_rate=17.0, doppler_step=0.25)
STREAM = list(messages_of_several(RADARS))
LINKS = [("imu_link", name, radar.translation, radar.rotation_xyzw) for name, radar in RADARS.items()]
PLACES = Sent(Kind.TRANSFORMS, EPOCH, transforms(*LINKS), "/tf_static")
PARAMETERS = {name: f"/{value}" if "topic" in name else value for name, value in parameters_of_several(RADARS).items()}


def run(stream=STREAM, parameters=PARAMETERS):
    """Each radar's outputs, and the log."""
    outputs, log, _ = run_pipeline(stream, parameters)
    return {name: [output for output in outputs if output.radar == name] for name in RADARS}, log


def fused_error(outputs, name):
    return rms(errors_of(outputs[name], RADARS[name], fused=True))


def test_each_scan_gives_a_result_in_its_own_frame_and_together_they_beat_one():
    outputs, log = run()
    alone = run([record for record in STREAM if record.topic in ("", "/front/points")])[0]
    for name, radar in RADARS.items():
        assert {output.radar_frame for output in outputs[name]} == {name}
        assert rms(errors_of(outputs[name], radar)) < 0.08
    assert fused_error(outputs, "front") < fused_error(alone, "front")
    assert log == " | ".join(f"{name}: mounting from parameters" for name in RADARS)


def test_a_radar_that_sees_only_a_mover_is_outvoted():
    radars = {**RADARS, "front": replace(RADARS["front"], spells=(Spell("mover", 4, 13, 1.0, 40),))}
    outputs, _ = run(messages_of_several(radars))
    assert errors_of(outputs["front"], radars["front"]).max() < 0.2


@pytest.mark.parametrize("trouble", ["silent", "late", "turned"])
def test_one_in_trouble_neither_holds_up_nor_spoils_the_others(trouble):
    stream, parameters = STREAM, PARAMETERS
    if trouble == "silent":
        stream = [record for record in STREAM if "left" not in record.topic or record.arrival < EPOCH + 5 * SECOND]
    elif trouble == "late":
        stream = [record._replace(arrival=record.arrival + SECOND // 2 * ("left" in record.topic)) for record in STREAM]
    else:
        parameters = {**PARAMETERS, "left.mounting.rotation_xyzw": [0, 0, 0, 1]}
    outputs, log = run(sorted(stream, key=lambda record: record.arrival), parameters)
    assert fused_error(outputs, "front") < 0.04
    assert max(output.ready_at - output.arrival for output in outputs["front"][3:]) < SECOND // 50
    assert ("set left.mounting.rotation_xyzw" in log) == (trouble == "turned")
    assert log.count("front:") == 1


def test_with_no_imu_they_still_share_one_state():
    radars = {**RADARS, "front": replace(RADARS["front"], spells=(Spell("mover", 6, 9, 1.0, 40),))}
    clouds = [record for record in messages_of_several(radars) if record.kind is Kind.CLOUD]
    assert errors_of(run(clouds, {**PARAMETERS, "imu.topic": ""})[0]["front"], radars["front"]).max() < 0.3


def test_radars_that_share_a_topic_are_told_apart_by_their_frames():
    outputs, _ = run([PLACES, *(record._replace(topic="") for record in STREAM)], {})
    assert all(fused_error(outputs, name) < 0.03 for name in RADARS)
    assert {output.status for output in outputs["left"][50:]} <= {"ok", "still"}


def test_a_bag_whose_radars_tf_places_needs_no_parameters_and_reference_methods_take_the_first(tmp_path):
    write_bag(bag := tmp_path / "bag", [PLACES, *STREAM])
    for method, used in (("creve", set(RADARS)), ("reve", {"front"})):
        assert creve("replay", bag, "--method", method, "--output", tmp_path / "o.csv") == 0
        assert {row["radar"] for row in read_csv(tmp_path / "o.csv") if row["status"] != "rejected"} == used


def test_what_is_learned_of_unnamed_radars_is_logged_as_parameters_for_one_file():
    radars = all_round(Scenario(duration=14, moves_from=0, imu_rate=100), ["front", "rear"])
    stream = [record._replace(topic="") for record in messages_of_several(radars)]
    pasted = re.findall(r"and verified:(\n[^|]*)", run_pipeline(stream, {})[1])
    config = Config.from_parameters({"radars": list(radars), **yaml.safe_load("".join(pasted))})
    for own, radar in zip(by_radar(config).values(), radars.values()):
        assert own.mounting.translation == pytest.approx(radar.translation, abs=0.1)


def test_the_python_api_takes_a_radars_name():
    estimator = Estimator(Config.from_parameters(PARAMETERS))
    for name in RADARS:
        scan = next(radar_readings(replace(RADARS[name], duration=0.2, moves_from=-10)))
        estimate = estimator.add_scan(scan.time, scan.points, scan.doppler, radar=name)
        assert np.linalg.norm(estimate.velocity - scan.true_velocity) < 0.2
    with pytest.raises(CreveError, match="no radar 'rear'"):
        estimator.add_scan(1.0, [], [], radar="rear")
