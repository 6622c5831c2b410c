"""What real drivers do to a clean recording. Each quirk returns the changed records, and any settings that it needs."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros.messages.definitions import header
from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import Sent, cloud_message, imu_message
from support import cloud_of, imu_of, packed_cloud, transforms

TI = "x y z intensity@16 velocity"
MS = SECOND // 1000
QUIRKS = {}

# fields, Doppler's name, point_step
LAYOUTS = {
    "TI": (TI, "velocity", 32),
    "karljans": (f"{TI} range bearing", "velocity", 32),
    "ETH": (f"{TI} range", "velocity", 32),
    "lightinfection": ("x y z intensity velocity", "velocity", 20),
    "xwr6843_ros2": ("x y z vel snr noise", "vel", 24),
    "xwr6843_ros2 without SNR": ("x y z vel", "vel", 16),
    "mav_sensors_ros": ("x y z doppler snr:i2 noise:i2", "doppler", 20),
    "rio": ("x y z snr_db@16 v_doppler_mps noise_db", "v_doppler_mps", 32),
    "smartmicro": ("x y z radial_speed power rcs noise snr azimuth_angle elevation_angle range", "radial_speed", 44),
    "ARS548": ("x y z v r RCS:i1 azimuth elevation", "v", 29),
    "nebula": (
        "x y z azimuth@16 azimuth_std elevation elevation_std range range_std range_rate range_rate_std rcs:i1 "
        "measurement_id:u2@50 classification:u1@53 object_id:u2@56 ambiguity_flag:u1",
        "range_rate",
        64,
    ),
    "Altos": ("x y z h@16 s v", "h", 32),
    "Zadar": (
        "x y z snr range noise doppler adjusted_doppler frame_num:u4 is_static:u1 removed:u1 power@46",
        "doppler",
        50,
    ),
    "Oculii": ("x y z Doppler Range Power Alpha Beta dopplerAccu recoveredSpeed", "Doppler", None),
    "SNAIL": ("x y z doppler intensity range_std azimuth_std elevation_std doppler_std", "doppler", None),
    "Hugin": ("x y z power doppler range elevation azimuth", "doppler", None),
    "ColoRadar": ("x y z intensity range doppler", "doppler", None),
    "View of Delft": ("x y z RCS v_r_compensated v_r time", "v_r", None),
    "unknown": ("radial_velocity_comp RadialVelocity:f8 z:f8 y x:f8@31", "RadialVelocity", 41),
}


def quirk(function):
    QUIRKS[function.__name__] = function
    return function


def stamp_of(record):
    return nanoseconds(record.message.header.stamp)


def changed(records, kind, change):
    """`change(index, record)` gives a record's replacements."""
    result, index = [], 0
    for record in records:
        result += change(index, record) if record.kind is kind else [record]
        index += record.kind is kind
    return sorted(result, key=lambda record: record.arrival)


def restamped(record, stamp, frame=None):
    frame = record.message.header.frame_id if frame is None else frame
    return record._replace(message=replace(record.message, header=header(stamp, frame)))


def stamps(records, kind, stamp):
    return changed(records, kind, lambda k, record: [restamped(record, stamp(k, record))])


def clouds(records, edit=lambda table: table, layout=TI, doppler="velocity", **packing):
    """`edit` changes the rows of x, y, z, Doppler."""

    def change(_, record):
        cloud = cloud_of(record.message)
        values = dict(zip(("x", "y", "z", doppler), edit(np.column_stack([cloud.points, cloud.doppler])).T))
        return [record._replace(message=packed_cloud(record.message.header, layout, values, **packing))]

    return changed(records, Kind.CLOUD, change)


def samples(records, edit):
    def change(k, record):
        values = edit(k, np.array(imu_of(record.message).values)).tolist()
        return [record._replace(message=imu_message(stamp_of(record), values[:3], values[3:]))]

    return changed(records, Kind.IMU, change)


def with_triggers(records, parameters):
    """Each frame's trigger, and clouds that arrive after the next frame's."""
    delay, result = round(parameters.get("radar.delay", 0) * SECOND), []
    for record in records:
        if record.kind is Kind.CLOUD:
            measured = stamp_of(record) - delay
            at = record.arrival - delay - 20 * MS
            result += [
                Sent(Kind.TRIGGER, at, header(measured, "")),
                restamped(record, 0)._replace(arrival=at + 125 * MS),
            ]
        else:
            result.append(record)
    return sorted(result, key=lambda record: record.arrival)


def by_arrival(parameters):
    """A cloud arrives 20 ms after its stamp, and an IMU sample 1 ms after its own."""
    return {"radar.delay": parameters.get("radar.delay", 0) + 0.019}


@quirk
def big_endian_rows_with_padding(records, _):
    def even(table):
        return np.pad(table, ((0, len(table) % 2), (0, 0)))

    return clouds(records, even, step=32, big_endian=True, height=2, row_padding=13), {}


@quirk
def nan_infinity_and_zero_padding(records, _):
    junk = np.array(
        [[np.nan, 1, 1, 0], [1, np.inf, 1, 0], [3, 1, 1, np.nan], [3, 1, 1, -np.inf]] + [[0, 0, 0, 0]] * 300
    )
    return clouds(records, lambda table: np.vstack([junk[:4], table, junk])), {}


@quirk
def doppler_negated(records, _):
    return clouds(records, lambda table: table * [1, 1, 1, -1]), {"radar.doppler_sign": -1}


@quirk
def stamps_always_zero(records, parameters):
    return stamps(records, Kind.CLOUD, lambda *_: 0), by_arrival(parameters)


@quirk
def stamps_sometimes_zero(records, _):
    return stamps(records, Kind.CLOUD, lambda k, record: 0 if k % 7 in (3, 4) else stamp_of(record)), {}


@quirk
def stamps_freeze(records, _):
    frozen = stamp_of([record for record in records if record.kind is Kind.CLOUD][30])
    return stamps(records, Kind.CLOUD, lambda _, record: min(stamp_of(record), frozen)), {}


@quirk
def stamps_on_another_clock(records, parameters):
    return stamps(records, Kind.CLOUD, lambda _, record: stamp_of(record) + 37 * SECOND), by_arrival(parameters)


@quirk
def one_stamp_is_wild(records, _):
    return stamps(
        records, Kind.CLOUD, lambda k, record: stamp_of(record) + {50: 1000, 60: -1000}.get(k, 0) * SECOND
    ), {}


@quirk
def tis_ros2_driver(records, parameters):
    """Frame `map`, Unix seconds taken for microseconds, and a frame of delay."""

    def change(_, record):
        return [restamped(record, record.arrival // SECOND * 1000, "map")._replace(arrival=record.arrival + 100 * MS)]

    return changed(records, Kind.CLOUD, change), {"radar.delay": by_arrival(parameters)["radar.delay"] + 0.1}


@quirk
def scans_arrive_late(records, _):
    return changed(records, Kind.CLOUD, lambda _, record: [record._replace(arrival=record.arrival + 600 * MS)]), {}


@quirk
def imu_arrives_late(records, _):
    return changed(records, Kind.IMU, lambda _, record: [record._replace(arrival=record.arrival + 400 * MS)]), {}


@quirk
def imu_stamps_in_bunches(records, _):
    imu = [record for record in records if record.kind is Kind.IMU]

    def change(k, record):
        last = imu[min(k // 4 * 4 + 3, len(imu) - 1)]
        return [restamped(record, stamp_of(last) + k % 4 * 5000)._replace(arrival=last.arrival)]

    return changed(records, Kind.IMU, change), {}


@quirk
def imu_stamps_duplicated(records, _):
    imu = [record for record in records if record.kind is Kind.IMU]
    return stamps(records, Kind.IMU, lambda k, _: stamp_of(imu[k - (k % 5 == 1)])), {}


@quirk
def imu_samples_sent_twice(records, _):
    return changed(records, Kind.IMU, lambda _, record: [record, record]), {}


@quirk
def imu_samples_reordered(records, _):
    return changed(records, Kind.IMU, lambda k, r: [r._replace(arrival=r.arrival + 12 * MS * (k % 5 == 2))]), {}


@quirk
def imu_stamps_sometimes_zero_or_wild(records, _):
    return stamps(
        records, Kind.IMU, lambda k, r: {50: 0, 90: stamp_of(r) + 99 * SECOND, 130: 5}.get(k % 200, stamp_of(r))
    ), {}


def microseconds_as_nanoseconds(stamp):
    return stamp // SECOND * SECOND + stamp % SECOND // 1000


@quirk
def imu_stamps_with_microseconds_as_nanoseconds(records, _):
    return stamps(records, Kind.IMU, lambda _, record: microseconds_as_nanoseconds(stamp_of(record))), {}


@quirk
def stamps_with_microseconds_as_nanoseconds(records, parameters):
    return stamps(records, Kind.CLOUD, lambda _, r: microseconds_as_nanoseconds(stamp_of(r))), by_arrival(parameters)


def in_parts(records, count=lambda k: 3, stamp_step=0, arrival_step=MS // 2):
    def change(k, record):
        cloud = cloud_of(record.message)
        parts = zip(*(np.array_split(values, count(k)) for values in (cloud.points, cloud.doppler)))
        stamp, frame = stamp_of(record), record.message.header.frame_id
        return [
            record._replace(
                message=cloud_message(stamp and stamp + n * stamp_step, *part, frame),
                arrival=record.arrival + n * arrival_step,
            )
            for n, part in enumerate(parts)
        ]

    return changed(records, Kind.CLOUD, change)


@quirk
def scans_in_three_messages(records, _):
    return in_parts(records), {}


@quirk
def scans_in_a_varying_number_of_messages_with_stamps_of_their_own(records, _):
    return in_parts(records, lambda k: 2 + k % 3, stamp_step=MS, arrival_step=2 * MS), {}


@quirk
def imu_in_g(records, _):
    return samples(records, lambda _, values: values / ([9.80665] * 3 + [1] * 3)), {}


@quirk
def imu_in_degrees(records, _):
    return samples(records, lambda _, values: values * ([1] * 3 + [180 / np.pi] * 3)), {"imu.gyro_unit": "deg/s"}


@quirk
def imu_samples_nan(records, _):
    return samples(records, lambda k, values: values * (np.nan if k % 50 < 3 else 1)), {}


@quirk
def imu_mounted_askew(records, parameters):
    turn = Rotation.from_rotvec([2.0, -1.0, 0.7])
    mounting = {
        "mounting.rotation_xyzw": (turn * Rotation.from_quat(parameters["mounting.rotation_xyzw"])).as_quat(),
        "mounting.translation": turn.apply(parameters["mounting.translation"]),
    }
    return samples(records, lambda _, values: turn.apply(values.reshape(2, 3)).ravel()), mounting


@quirk
def trigger_picked_by_the_delay(records, parameters):
    return with_triggers(records, parameters), {"radar.trigger_topic": "/trigger", "radar.delay": 0.1}


@quirk
def trigger_picked_by_the_drivers_habit(records, parameters):
    return with_triggers(records, parameters), {"radar.trigger_topic": "/trigger", "radar.delay": 0}


@quirk
def mounting_from_tf_static(records, parameters):
    imu = Rotation.from_rotvec([0.3, 1.0, -2.0])
    radar = imu * Rotation.from_quat(parameters["mounting.rotation_xyzw"])
    links = [
        ("base", "imu_link", (1.0, 2.0, 3.0), imu.as_quat()),
        ("/base", "mast", (1.0, 2.0, 3.0), (0.0, 0.0, 0.0, 1.0)),
        ("mast", "radar", imu.apply(parameters["mounting.translation"]), radar.as_quat()),
    ]
    unset = {"mounting.rotation_xyzw": None, "mounting.translation": None}
    return [Sent(Kind.TRANSFORMS, 0, transforms(*links)), *records], unset
