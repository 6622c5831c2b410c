"""The real `creve_ti_radar` and the real estimator, against a simulated board."""

import numpy as np
import pytest
from rig import ERROR, OK, vectors
from sensor_msgs.msg import PointCloud2

import creve_ros
from creve_ros.commands.node_process import NodeProcess
from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.bag_writer import BagWriter
from creve_ros.simulator.scenario import Scenario
from creve_ros.ti.chirp import ChirpFile, our_chirp_file
from simulated_board import SimulatedBoard


def start_reader(rig, **parameters):
    return NodeProcess(parameters, ["-r", f"__ns:={rig.namespace}"], entry="ti_radar")


def test_a_board_gives_a_velocity_through_a_refusal_a_halt_and_an_unplug(rig, tmp_path):
    def reports(level, text):
        rig.heard["diagnostics"].clear()
        rig.diagnosis(lambda s, _: "creve_ti_radar" in s.name and s.level == level and text in s.message)

    def gives_twists():
        count = len(rig.heard["twist"])
        rig.wait(lambda: len(rig.heard["twist"]) > count + 10)
        reports(OK, "running")

    board, clouds = SimulatedBoard(tmp_path, Scenario(duration=60, moves_from=-10)), []
    board.replies = {"aoaFovCfg": "Error: Invalid usage of the CLI command\n\rError -1"}
    rig.node.create_subscription(PointCloud2, f"{rig.namespace}/radar/points", clouds.append, 100)
    ports = {"command_port": board.command_port, "data_port": board.data_port}
    with board, start_reader(rig, **ports) as reader, rig.start({"imu.topic": ""}):
        rig.connect("twist", inputs=())
        reports(ERROR, "refused the line 'aoaFovCfg")
        board.replies = {}
        gives_twists()
        board.halt()
        reports(ERROR, "halted")
        board.reset()
        gives_twists()
        board.unplug()
        reports(ERROR, "plug")
        board.plug()
        gives_twists()
        assert reader.stop() == 0
        assert (board.is_running, board.received[-1]) == (False, "sensorStop")
        assert all(text in reader.log for text in ("aoaFovCfg", "reset button", "unplugged"))

    assert [field.name for field in clouds[0].fields] == ["x", "y", "z", "intensity", "velocity"]
    twists, exposures = rig.heard["twist"], np.array([sent.exposed_at for sent in board.sent])
    stamps = np.array([nanoseconds(twist.header.stamp) / SECOND for twist in twists])
    nearest = np.abs(stamps[:, None] - exposures).argmin(axis=1)
    assert {twist.header.frame_id for twist in twists} == {"radar"}
    assert np.median(np.linalg.norm(vectors(twists) - [board.sent[k].velocity for k in nearest], axis=1)) < 0.08


def test_the_node_and_a_bag_of_the_cloud_alone_learn_a_low_doppler_limit_from_the_reader(rig, tmp_path):
    slow = ChirpFile(our_chirp_file()).changed("profileCfg", 2, 370).changed("frameCfg", 2, 32)
    (file := tmp_path / "slow.cfg").write_text("\n".join(slow.commands))
    step, limit = slow.doppler
    assert limit == pytest.approx(1.0, abs=0.01)
    scenario = Scenario(motion="drive", speed=2.0, moves_from=-10, doppler_step=step, max_doppler=limit)
    board, clouds = SimulatedBoard(tmp_path, scenario), []
    rig.node.create_subscription(PointCloud2, f"{rig.namespace}/radar/points", clouds.append, 100, raw=True)
    ports = {"command_port": board.command_port, "data_port": board.data_port}
    with board, start_reader(rig, chirp_file=str(file), **ports) as reader, rig.start({}):
        rig.connect("twist", inputs=())
        rig.wait(lambda: len(rig.heard["twist"]) > 30)
        assert "limit of 1.00 m/s is low" in reader.log
    with BagWriter(tmp_path / "bag") as bag:
        for number, data in enumerate(clouds):
            bag.write("/radar/points", Kind.CLOUD.usual_type, number * SECOND // 10, data)

    replayed, twists = creve_ros.replay(tmp_path / "bag"), rig.heard["twist"]
    exposures, truth = np.array([sent.exposed_at for sent in board.sent]), np.array([s.velocity for s in board.sent])
    live = np.array([nanoseconds(twist.header.stamp) / SECOND for twist in twists]), vectors(twists)
    assert np.linalg.norm(truth, axis=1).mean() > 1.8
    for stamps, velocities in (live, (replayed.time, replayed.velocity)):
        errors = np.linalg.norm(velocities - truth[np.abs(stamps[:, None] - exposures).argmin(axis=1)], axis=1)
        assert np.percentile(errors[5:], 90) < 0.15


def test_a_missing_chirp_file_is_an_error_with_its_fix(rig, tmp_path):
    with start_reader(rig, chirp_file=str(tmp_path / "absent.cfg")) as reader:
        assert reader.process.wait(30) == 2
        assert "cannot read the chirp file" in reader.log
