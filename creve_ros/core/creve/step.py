"""The step from one scan to the next."""

from typing import Final, final

from creve_ros.core.inertial.activity import Activity, activity
from creve_ros.core.inertial.samples import ImuBuffer, ImuSpan
from creve_ros.core.radar.radar import Radar

DECORRELATION_TIME: Final = 0.1  # s after which a scan is new evidence. Sooner, it shows much the same scatterers
_COAST_TIMEOUT: Final = 0.5  # s: with no IMU the prediction is just the last velocity, and the robot may have stopped


@final
class Step:
    def __init__(
        self, radar: Radar, time: float, duration: float, imu: ImuBuffer, use_imu: bool, timeout: float
    ) -> None:
        self.radar = radar
        self.sensor = radar.sensor
        self.frame = radar.frame
        self.time = time
        self.duration = duration  # s since the last scan of any radar: negative, if that one was ahead
        # None if the IMU is not used for this step. The tracks then run on radar alone.
        self.span: ImuSpan | None = imu.span(time - duration, time) if use_imu else None
        self.evidence_time = min(radar.interval, DECORRELATION_TIME)  # s of new evidence that this scan is worth
        self.prediction_timeout = timeout if self.span else min(timeout, _COAST_TIMEOUT)  # s
        self._imu = imu

    def imu_activity(self) -> Activity:
        """This needs no mounting, so it is known even where `span` is None."""
        return activity(self._imu, self.time)
