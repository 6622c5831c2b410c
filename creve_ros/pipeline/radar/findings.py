"""What each scan has to tell the operator."""

import json
from collections import deque
from collections.abc import Mapping
from statistics import median
from typing import Any

import numpy as np

from creve_ros.config import all_under
from creve_ros.core.calibration.clouds.doppler_field import ENOUGH_POINTS
from creve_ros.core.radar.radar import Radar
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import EXTRINSICS, Name, State, as_parameters
from creve_ros.core.types import Estimate
from creve_ros.pipeline.health import Level
from creve_ros.pipeline.imu.input import ImuInput
from creve_ros.pipeline.outputs import ScanOutput
from creve_ros.pipeline.radar.queue import ScanQueue
from creve_ros.pipeline.stamps import SECOND

_GAPS = 20  # scans without the IMU's samples, which may happen in any run
_BLIND = (
    "no estimate: the scans are empty or repeated, or their points agree on no velocity. Check that the radar sees "
    "static things, that clutter removal is off, and that the gate.* parameters are not too narrow"
)
FEW_POINTS = "lower the radar's detection (CFAR) threshold, and check that it sees static things"


def own_parameters(values: Mapping[Name, Any], radar: Radar, queue: ScanQueue) -> dict[str, Any]:
    """Calibrated values as this radar's parameters."""
    parameters = as_parameters(values)
    if Name.DELAY in values and queue.config.radar.trigger_topic:  # there, the delay only picks the trigger
        offset = queue.config.radar.trigger_offset - radar.calibration.extra_delay
        if 0 <= offset < radar.interval:
            del parameters["radar.delay"]
            parameters["radar.trigger_offset"] = round(offset, 4)
    if parameters and queue.prefix and not queue.name:  # it was only told apart by its frame
        parameters = {"radar.topic": queue.config.radar.topic, "radar.frame_id": queue.frame, **parameters}
    return all_under(queue.prefix, parameters)


class Review:
    """Of one radar."""

    def __init__(self, queue: ScanQueue) -> None:
        self._queue = queue
        self._estimated_at: int | None = None  # the stamp of the latest estimate, or else of the first scan
        self._point_counts: deque[int] = deque(maxlen=20)  # of the latest scans without an estimate
        self._logged: dict[Name, Any] = {}
        self._reviewed: Calibration | None = None

    def add(
        self, output: ScanOutput, estimate: Estimate, radar: Radar, faults: tuple[Fault, ...], imu: ImuInput
    ) -> None:
        """`faults` are as they stand after this scan."""
        queue, now = self._queue, output.ready_at
        if estimate.valid or self._estimated_at is None:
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
        if output.stamp - self._estimated_at > SECOND and not any(fault.remedy is Remedy.SILENT for fault in faults):
            queue.report("blind", Level.ERROR, self._why_blind(estimate), now)
        if radar.calibration is not self._reviewed:
            self._reviewed = radar.calibration
            self._log_learned_parameters(radar, queue)

    def _why_blind(self, estimate: Estimate) -> str:
        if estimate.doubt:  # the set-up has worked, so this is the scene
            return f"no estimate: {estimate.doubt}"
        if 0 < (points := median(self._point_counts or [0])) < ENOUGH_POINTS:
            return f"no estimate: the scans have too few points, about {points:.0f} each: {FEW_POINTS}"
        return _BLIND

    def _log_learned_parameters(self, radar: Radar, queue: ScanQueue) -> None:
        """Log the verified values, ready to paste: again when more are known, or when one has been taken back."""
        calibration, logged = radar.calibration, self._logged
        if taken_back := [name for name in logged if not calibration.is_fitted(name)]:
            text = f"later motion has contradicted the learned {' and '.join(name.value for name in taken_back)}"
            self._logged = logged = {name: axes for name, axes in logged.items() if name not in taken_back}
            queue.say(f"{text}: do not keep that")
        values = calibration.worth_keeping
        axes = {name: calibration.quantities[name].observable for name in values}
        more = any(sum(axes[name]) > sum(logged[name]) if name in logged else True for name in values)
        settled = not any(calibration.state(name) in (State.CANDIDATE, State.SUSPECT) for name in EXTRINSICS)
        if not (more and settled and values.keys() & set(EXTRINSICS)):
            return
        self._logged = logged | axes
        lines = [f"{name}: {json.dumps(value)}" for name, value in own_parameters(values, radar, queue).items()]
        if hidden := [axis for axis, shown in zip("xyz", axes.get(Name.TRANSLATION, ())) if not shown]:
            lines += [f"# the translation along {' and '.join(hidden)} was not observable: measure it, if it matters"]
        listing = f"list '{queue.prefix}' in `radars` and " if queue.prefix and not queue.name else ""
        text = f"learned from the motion so far, and verified. To keep it, {listing}paste under ros__parameters:"
        queue.say("\n    ".join([text, *lines]))


def _why_radar_only(radar: Radar, queue: ScanQueue, imu: ImuInput, now: int) -> tuple[str, str] | None:
    config = queue.config
    if not config.imu.topic:
        return "no imu", "there is no IMU (imu.topic)"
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
