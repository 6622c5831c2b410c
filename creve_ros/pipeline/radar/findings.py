"""What each scan has to tell the operator."""

from collections import deque
from collections.abc import Sequence
from statistics import median

import numpy as np

from creve_ros.core.calibration.clouds.doppler_field import ENOUGH_POINTS
from creve_ros.core.calibration.tolerances import OBSERVABLE
from creve_ros.core.radar.radar import Radar
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import Name, State
from creve_ros.core.types import Estimate
from creve_ros.pipeline.health import Level
from creve_ros.pipeline.imu.input import ImuInput
from creve_ros.pipeline.outputs import ScanOutput
from creve_ros.pipeline.radar.learned import LearnedValues
from creve_ros.pipeline.radar.queue import ScanQueue
from creve_ros.pipeline.stamps import SECOND
from creve_ros.pipeline.status import RadarStatus, SensorCalibration

_GAPS = 20  # scans without the IMU's samples, which may happen in any run
_BLIND = (
    "no estimate: the scans are empty or repeated, or their points agree on no velocity. Check that the radar sees "
    "static things, that clutter removal is off, and that the gate.* parameters are not too narrow"
)
FEW_POINTS = "lower the radar's detection (CFAR) threshold, and check that it sees static things"


class Review:
    """Of one radar."""

    def __init__(self, queue: ScanQueue) -> None:
        self._queue = queue
        self._estimated_at: int | None = None  # the stamp of the latest estimate, or else of the first scan
        self._point_counts: deque[int] = deque(maxlen=20)  # of the latest scans without an estimate
        self._learned = LearnedValues(queue)
        self._has_told_of_other_sensors = False

    def add(
        self, output: ScanOutput, estimate: Estimate, radar: Radar, faults: tuple[Fault, ...], imu: ImuInput
    ) -> None:
        """`faults` are as they stand after this scan."""
        queue, now = self._queue, output.ready_at
        if estimate.valid or self._estimated_at is None or any(fault.remedy is Remedy.SILENT for fault in faults):
            self._estimated_at = output.stamp
            queue.resolve("blind")
        for fault in faults:
            level = Level.ERROR if fault.remedy is Remedy.SILENT else Level.WARN
            queue.report(fault.cause, level, str(fault.named(queue.prefix)), now)
        explained = estimate.inertial or any(fault.disables_a_sensor for fault in faults)
        if not explained and (cause := _why_radar_only(radar, queue, imu, now)):
            queue.report(cause[0], Level.WARN, f"running on radar alone: {cause[1]}", now)
        if not estimate.valid:
            self._point_counts.append(int(np.count_nonzero(estimate.used)))
        if output.stamp - self._estimated_at > SECOND:
            queue.report("blind", Level.ERROR, self._why_blind(estimate), now)
        self._learned.review(radar)

    def tell_of_other_sensors(self, remembered: Sequence[SensorCalibration], ours: SensorCalibration) -> None:
        if not self._has_told_of_other_sensors:
            self._has_told_of_other_sensors = True
            theirs = " or ".join(map(_names, remembered))
            text = f"calibration_file is not used, as it is for other sensors: {theirs:.300}, and not {_names(ours)}"
            self._queue.say(f"{text}. If both are needed, give each a calibration_file of its own", Level.WARN)

    def _why_blind(self, estimate: Estimate) -> str:
        if estimate.doubt:  # the set-up has worked, so this is the scene
            return f"no estimate: {estimate.doubt}"
        if 0 < (points := median(self._point_counts or [0])) < ENOUGH_POINTS:
            return f"no estimate: the scans have too few points, about {points:.0f} each: {FEW_POINTS}"
        return _BLIND


def motion_needed(radar: RadarStatus) -> str:
    """What would verify the rest of its mounting. Empty if nothing is missing, or if no motion would help."""
    config, calibration = radar.config, radar.calibration
    has_imu = config.imu.topic and radar.verified.imu_frame
    if not (has_imu and config.method == "creve" and (config.self_calibration or radar.mounting)):
        return ""
    has_rotation = calibration.state(Name.ROTATION) is State.VERIFIED
    shown = calibration.quantities[Name.TRANSLATION].observable or (False,) * 3
    if config.platform == "wheeled":  # a drive never shows the height
        return "speed up, brake, and turn both ways" if not has_rotation else "turn both ways" if sum(shown) < 2 else ""
    # Motion along or about one axis shows the mounting about or along the other two.
    is_known = [sigma < OBSERVABLE[Name.ROTATION] for sigma in radar.rotation_sigmas]
    needs = [] if has_rotation else [f"speed up and slow down along {_axes_to_use(is_known)}"]
    return ", and ".join(needs if all(shown) else [*needs, f"turn about {_axes_to_use(shown)}"])


def _axes_to_use(is_known: Sequence[bool]) -> str:
    known = [axis for axis, has_it in zip("xyz", is_known) if has_it]
    return f"the IMU's {' or '.join(known)} axis" if len(known) == 2 else "all three axes"


def _names(sensors: SensorCalibration) -> str:
    radar_topic, radar_frame, imu_topic, imu_frame, _ = sensors
    return f"'{radar_frame}' on {radar_topic} with '{imu_frame}' on {imu_topic or 'no topic'}"


def _why_radar_only(radar: Radar, queue: ScanQueue, imu: ImuInput, now: int) -> tuple[str, str] | None:
    config = queue.config
    if not config.imu.topic:
        return "no imu", "there is no IMU (imu.topic, or --imu for a table)"
    if not imu.alive(now):
        topics = " and ".join(filter(None, (config.imu.topic, config.imu.gyro_topic)))
        return "no imu", f"no IMU data on {topics}. Check the IMU's driver and imu.topic"
    if not radar.mounting:
        learns = config.self_calibration and config.method == "creve"
        how = (
            "mounting.rotation_xyzw and mounting.translation (`creve calibrate` finds them), or publish /tf_static "
            f"from '{imu.frame}' to '{queue.frame}'"
        )
        if learns:
            return "no mounting", f"no mounting yet. It is learned if you speed up, slow down and turn. Or set {how}"
        return "no mounting", f"no mounting is given. Set {how}"
    queue.counts["scans_without_imu"] += 1
    if queue.counts["scans_without_imu"] > _GAPS:
        return "gaps", "the IMU's samples do not cover the scans. Check its rate, its stamps and radar.delay"
    return None
