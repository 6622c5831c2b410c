"""What each scan has to tell the operator."""

import json
from typing import Any

from creve_ros.core.calibration.fault import Remedy
from creve_ros.core.radar.radar import Radar
from creve_ros.core.rig import Rig
from creve_ros.core.types import Estimate
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.health import Level
from creve_ros.pipeline.imu_input import ImuInput
from creve_ros.pipeline.scan_queue import ScanQueue

_GAPS = 20  # scans without the IMU's samples, which may happen in any run
_BLIND = (
    "no estimate: the scans are empty, repeated or without a consensus. Check that the radar sees static things, that "
    "clutter removal is off, and the gate.* parameters"
)


def learned(rig: Rig, radar: Radar, queue: ScanQueue) -> dict[str, Any]:
    """What self-calibration has found, as parameters."""
    values = rig.watches[radar].learned() if radar in rig.watches else {}
    if "radar.delay" in values and queue.config.radar.trigger_topic:  # there, the delay only picks the trigger
        offset = queue.config.radar.trigger_offset - radar.delay
        if 0 <= offset < radar.interval:
            del values["radar.delay"]
            values["radar.trigger_offset"] = round(offset, 4)
    if values and queue.prefix and not queue.name:  # it was only told apart by its frame
        values = {"radar.topic": queue.config.radar.topic, "radar.frame_id": queue.frame, **values}
    return {f"{queue.prefix}.{name}".lstrip("."): value for name, value in values.items()}


def offer_learned(rig: Rig, radar: Radar, queue: ScanQueue) -> None:
    """Log it once, ready to paste."""
    if radar in rig.watches and rig.watches[radar].mounting.learned and not queue.counts["learned"]:
        queue.counts["learned"] += 1
        lines = "".join(f"\n    {name}: {json.dumps(value)}" for name, value in learned(rig, radar, queue).items())
        listing = f"list '{queue.prefix}' in `radars` and " * bool(queue.prefix and not queue.name)
        text = f"learned from the motion so far, 0 where it is not revealed. To keep it, {listing}paste under"
        queue.report("learned", Level.OK, f"{text} ros__parameters:{lines}", 0)


def review(
    rig: Rig, radar: Radar, queue: ScanQueue, imu: ImuInput, estimate: Estimate, blind_for: int, now: int
) -> None:
    faults = rig.faults(radar)
    for fault in faults:
        queue.report(
            fault.cause,
            Level.ERROR if fault.remedy is Remedy.SILENT else Level.WARN,
            str(fault.named(queue.prefix)),
            now,
        )
    remedies = {fault.remedy for fault in faults}
    explained = estimate.inertial or remedies & {Remedy.IMU_IGNORED, Remedy.SILENT}
    if not explained and (cause := _why_radar_only(radar, queue, imu, now)):
        queue.report(cause[0], Level.WARN, f"running on radar alone: {cause[1]}", now)
    if blind_for > SECOND and Remedy.SILENT not in remedies:
        queue.report("blind", Level.ERROR, _BLIND, now)
    if radar in rig.watches and rig.watches[radar].mounting.is_ripe:
        offer_learned(rig, radar, queue)


def _why_radar_only(radar: Radar, queue: ScanQueue, imu: ImuInput, now: int) -> tuple[str, str] | None:
    config = queue.config
    if not config.imu.topic:
        return "no imu", "there is no IMU (imu.topic)"
    if not imu.alive(now):
        topics = " and ".join(filter(None, (config.imu.topic, config.imu.gyro_topic)))
        return "no imu", f"no IMU data on {topics}. Check the IMU's driver and imu.topic"
    if not radar.mounting:
        learns = config.self_calibration and config.method == "creve"
        return "no mounting", (
            "no mounting"
            + " yet. Speed up, slow down and turn, and it is learned. Or set" * learns
            + ". Set" * (not learns)
            + " mounting.rotation_xyzw and mounting.translation (`creve calibrate` finds them), "
            f"or publish /tf_static from '{imu.frame}' to '{queue.frame}'"
        )
    queue.counts["scans_without_imu"] += 1
    if queue.counts["scans_without_imu"] > _GAPS:
        return "gaps", "the IMU's samples do not cover the scans. Check its rate, its stamps and radar.delay"
    return None
