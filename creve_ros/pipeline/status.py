"""The pipeline at one moment. The diagnostics, `check` and `calibrate` know only this and the outputs."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from creve_ros.config import Config
from creve_ros.core.calibration.motion.analysis import Analysis
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.fault import Fault
from creve_ros.pipeline.body import Body
from creve_ros.pipeline.health import Finding

TRIGGER_OFFSET = "radar.trigger_offset"  # which stands for the delay, where there are triggers
WHEEL_TOPIC, WHEEL_SCALE = "wheels.topic", "wheels.scale"


class ImuStatus(NamedTuple):
    frame: str
    is_alive: bool
    is_in_g: bool
    has_no_parent_in_tf: bool  # whether its frame could be attached to the body's
    fault: Fault | None
    wild_samples: int
    repaired_stamps: Mapping[str, int]  # by what was wrong with them


class WheelStatus(NamedTuple):
    state: str  # as docs/wheels.md lists them
    is_slipping: bool
    scale: float | None  # once it has been learned


class SensorCalibration(NamedTuple):
    """Verified values of one radar, and which sensors they are for. An empty name stands for any."""

    radar_topic: str
    radar_frame: str
    imu_topic: str
    imu_frame: str
    parameters: Mapping[str, Any]  # as if it were the only radar. The wheels' topic and scale may be among them

    def is_for(self, other: "SensorCalibration") -> bool:
        same_radar = _match(self.radar_topic, other.radar_topic) and _match(self.radar_frame, other.radar_frame)
        return same_radar and self.has_imu_of(other)

    def has_imu_of(self, other: "SensorCalibration") -> bool:
        return _match(self.imu_topic, other.imu_topic) and _match(self.imu_frame, other.imu_frame)

    def has_wheels(self, topic: str) -> bool:
        return _match(self.parameters.get(WHEEL_TOPIC, ""), topic)


def _match(name: str, other: str) -> bool:
    return not (name and other) or name.lstrip("/") == other.lstrip("/")


class RadarStatus(NamedTuple):
    name: str  # in `radars`, or empty
    label: str  # what findings call it. Empty if it is the only one
    prefix: str  # the name that its parameters stand under, or would if it were listed in `radars`
    frame: str  # of its outputs
    header_frame: str  # of its clouds
    config: Config  # as if it were the only radar
    counts: Counter[str]
    calibration: Calibration
    learned: Mapping[str, Any]  # the parameters whose values in use come from the data
    verified: SensorCalibration  # those of them that are worth remembering
    in_use: Mapping[str, Any]  # the mounting, wherever it comes from, and all other values that are not as given
    rotation_sigmas: tuple[float, ...]  # in rad about the IMU's axes, if anything is known of the rotation
    faults: tuple[Fault, ...]
    mounting: Mounting | None
    mounting_given_by: str  # "parameters", "none", or the topic of TF with the two frames
    mounting_source: str  # the same, or "self-calibration"
    has_no_parent_in_tf: bool  # whether its frame could be attached to the IMU's
    doppler_step: float
    forward_axis: str
    flat_axes: tuple[int, ...]  # that a planar radar does not resolve
    analysis: Analysis | None  # of its motion, if that has confirmed the set-up up to small shifts in space and time
    evidence: Mapping[str, float]  # of each sequential test against the set-up, in nats


class PipelineStatus(NamedTuple):
    config: Config
    counts: Counter[str]
    findings: tuple[Finding, ...]  # the current ones, the worst first
    history: Mapping[tuple[str, str], Finding]  # the latest there has been, by subject and radar
    imu: ImuStatus
    radars: tuple[RadarStatus, ...]
    body: Body
    wheels: WheelStatus | None  # None where none are used
    depends_on_tf: bool  # whether a link on /tf could change a mounting or the body frame

    def calibration(self) -> dict[str, Any]:
        """The parameters that would make a new run start with the set-up that this one has reached."""
        names = [radar.prefix for radar in self.radars if radar.prefix]
        values = {name: value for radar in self.radars for name, value in radar.in_use.items()}
        if self.wheels and self.wheels.scale:
            values[WHEEL_SCALE] = self.wheels.scale
        return {"radars": names, **values} if names else values

    def ever(self, subject: str, radar: str | None = None) -> Finding | None:
        """The latest finding on that subject, of that radar or of any."""
        found = (finding for key, finding in self.history.items() if key[0] == subject and radar in (None, key[1]))
        return next(found, None)
