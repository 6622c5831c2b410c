"""The IMU's messages, to samples in SI units on a sound clock."""

from creve_ros.config import ImuConfig
from creve_ros.pipeline.header import SECOND, sensor_frame
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.imu import ImuSample, ImuUnits, refusal
from creve_ros.pipeline.imu_clock import ImuClock, Timed


class ImuInput:
    def __init__(self, config: ImuConfig, health: Health) -> None:
        self.clock = ImuClock()
        self.units = ImuUnits(config)
        self.timeout = round(config.timeout * SECOND)
        self.host_offset = 0  # from arrival times to the clock that stamps scans while there is no IMU
        self._config, self._health = config, health
        self._sent_frame = ""
        self.frame = sensor_frame(config.frame_id, "", "imu_link")

    def alive(self, now: int) -> bool:
        return self.clock.heard_at is not None and now - self.clock.heard_at < self.timeout

    def time_of(self, arrival: int) -> int:
        return self.clock.at(arrival) if self.clock.running else arrival + self.host_offset

    def add(self, sample: ImuSample, arrival: int) -> list[Timed]:
        """The samples that are ready."""
        counts = self._health.counts
        counts["imu_samples"] += 1
        if (values := self.units.convert(sample.values)) is None:
            counts["imu_invalid"] += 1
            if counts["imu_invalid"] > max(10, counts["imu_samples"] // 10):
                self._health.report("imu values", Level.WARN, f"many IMU samples {refusal(sample.values)}", arrival)
            return []
        if sample.frame != self._sent_frame:
            self._sent_frame, self.frame = sample.frame, sensor_frame(self._config.frame_id, sample.frame, "imu_link")
        return self.clock.add(sample.stamp, arrival, values)
