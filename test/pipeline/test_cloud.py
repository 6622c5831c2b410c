from dataclasses import replace

import numpy as np
import pytest

from creve_ros import CreveError
from creve_ros.messages.definitions import header, make
from creve_ros.pipeline.radar.cloud import Cloud, read_cloud
from creve_ros.pipeline.radar.layouts import recognise
from support import DATATYPES, cloud_of, packed_cloud

VALUES = {"x": [1, 2], "y": [3, 4], "z": [5, 6], "doppler": [8, 9], "vel": [8, 9], "snr": [100, 120]}


def cloud(layout="x y z doppler", **packing):
    return packed_cloud(header(1, "radar"), layout, VALUES, **packing)


@pytest.mark.parametrize("kind", DATATYPES)
@pytest.mark.parametrize("big_endian", [False, True])
def test_every_datatype_and_byte_order_is_read_and_the_message_left_alone(kind, big_endian):
    message = cloud(f"doppler:{kind}@1 z:{kind} x:{kind} y:{kind}", big_endian=big_endian)
    before = message.data.tobytes()
    read = cloud_of(message)
    assert (read.points.tolist(), read.doppler.tolist()) == ([[1, 3, 5], [2, 4, 6]], [8, 9])
    assert message.data.tobytes() == before


@pytest.mark.parametrize(
    "name",
    ["adjusted_doppler", "v_r_compensated", "vx_comp", "vx", "speed_absolute", "range_rate_std", "doppler_std",
     "dopplerAccu", "recoveredSpeed", "doppler_bin", "velocity_class",
     "ground_relative_radial_velocity", "doppler_rms", "compensatedRadialSpeed", "speed_over_ground", "radar", "rad"],
)  # fmt: skip
def test_a_field_that_only_looks_like_raw_doppler_is_never_taken(name):
    with pytest.raises(CreveError, match=f"no Doppler.*{name}"):
        recognise(["x", "y", "z", name], "")
    assert recognise(["x", "y", "z", name], name).doppler == name


@pytest.mark.parametrize(
    "name",
    ["speed", "radar_relative_radial_velocity", "TargetSpeed", "rel_radial_vel_m_s", "dopplerspeed_raw", "vrel_rad",
     "measured_range_rate", "v"],
)  # fmt: skip
def test_doppler_is_known_by_the_words_in_its_name(name):
    assert recognise(["x", "y", "z", "ground_relative_radial_velocity", "range", name], "").doppler == name


def test_a_plain_speed_yields_to_a_radial_one_and_to_a_vector():
    assert recognise(["x", "y", "z", "speed", "sensor_radial_speed"], "").doppler == "sensor_radial_speed"
    assert recognise(["x", "y", "speed", "vx", "vy"], "").vector == ("vx", "vy")


def test_two_candidates_or_a_missing_choice_are_explained():
    with pytest.raises(CreveError, match=r"doppler or velocity: set radar\.doppler_field"):
        recognise(["x", "y", "z", "doppler", "velocity"], "")
    with pytest.raises(CreveError, match="'speed', but the cloud's fields are: x, y, doppler"):
        recognise(["x", "y", "doppler"], "speed")


def test_snr_in_tenths_is_converted():
    assert cloud_of(cloud("x y z vel snr noise")).snr.tolist() == [10, 12]


def test_a_cloud_without_z_is_planar():
    assert not cloud_of(cloud("x y doppler")).points[:, 2].any()


def test_malformed_fields_that_we_do_not_need_and_a_stale_row_step_do_no_harm():
    message = cloud()
    junk = [make("sensor_msgs/PointField", "junk", 900, 77, 0)] * 2
    assert cloud_of(replace(message, fields=message.fields + junk, row_step=9999)).doppler.tolist() == [8, 9]
    assert len(cloud_of(replace(message, height=0, width=0, fields=[], data=np.empty(0, np.uint8))).doppler) == 0


@pytest.mark.parametrize(
    ("changes", "text"),
    [({"width": 3}, "truncated"), ({"point_step": 8}, "beyond point_step"), ({"width": 2**31}, "over the limit")],
)
def test_a_broken_cloud_is_refused_with_the_cause(changes, text):
    with pytest.raises(CreveError, match=text):
        cloud_of(replace(cloud(), **changes))


def test_plain_columns_are_read_as_packed_points_are_and_any_cloud_can_be_packed():
    read = read_cloud({"X": [1, 2], "Y": [3, 4], "Doppler": [8, 9]})
    assert (read.points.tolist(), read.doppler.tolist()) == ([[1, 3, 0], [2, 4, 0]], [8, 9])
    for whole in (read, Cloud(read.points, read.doppler)):
        assert read_cloud(whole.select(np.array([False, True]))).points.tolist() == [[2, 4, 0]]
