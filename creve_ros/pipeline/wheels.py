"""The wheels' stamps, on the IMU's clock, and what the operator is told of the wheels."""

from creve_ros.config import RadarConfig
from creve_ros.core.creve.wheel_odometry import WheelOdometry
from creve_ros.pipeline.clocks.scan_clock import ScanClock
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.imu.input import ImuInput
from creve_ros.pipeline.records import WheelRecord
from creve_ros.pipeline.status import WheelStatus

SLIP = "the wheels slip, or are off the ground: their speed is not used until it agrees with the radar's again"


class WheelClock:
    """They are judged and repaired as a radar's are. The estimator learns what delay is left."""

    def __init__(self, imu: ImuInput, health: Health) -> None:
        self._imu, self._health = imu, health
        self._clock = ScanClock(RadarConfig(), imu.clock)
        self._against_arrival = self._clock.check.against_arrival

    def forget(self) -> None:
        """Call when the IMU's clock has jumped or has only just started."""
        self._clock.forget()

    def stamp(self, record: WheelRecord) -> int:
        imu, arrival = self._imu, record.arrival
        self._health.counts["wheel_speeds"] += 1
        if record.stamp > 0:
            self._against_arrival.add(record.stamp, arrival)
        is_uneven = self._against_arrival.is_uneven(arrival, [imu.against_arrival])
        stamp, source = self._clock.stamp(
            record.stamp, None, is_uneven, imu.time_of(arrival), imu.alive(arrival), False
        )
        if source.replaced:
            text = f"the wheels' stamps {source.value}, so they are replaced by the time of arrival"
            self._health.report("wheel stamps", Level.OK, text, arrival)
        return stamp


def wheel_status(odometry: WheelOdometry) -> WheelStatus:
    if odometry.faults.fault:
        state = "faulty"
    elif odometry.measured is None:  # for their speed, or for the IMU and the mounting
        state = "waiting"
    elif not odometry.is_trusted:
        state = "slipping" if odometry.is_slipping else "distrusted"
    else:
        state = "in use" if odometry.is_aiding else "standing by"
    return WheelStatus(state, odometry.is_slipping, odometry.learned_scale)
