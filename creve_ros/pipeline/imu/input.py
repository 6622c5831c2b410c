"""The IMU's records, to samples in SI units on a sound clock."""

from creve_ros.config import ImuConfig
from creve_ros.pipeline.clocks.check import IMU_STAMPS_FAILED, StampsAgainstArrival, arrival_failed
from creve_ros.pipeline.clocks.imu_clock import ImuClock, StampsFromArrival, Timed
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.imu.units import ImuUnits, refusal
from creve_ros.pipeline.records import ImuRecord
from creve_ros.pipeline.stamps import SECOND, sensor_frame

_ALTERNATED = 60 * SECOND  # for which an IMU that has fallen silent is not replaced by a second one on its topic
_REPEATED = 10 * SECOND  # of samples that a caller may give again, without that being a new run


class ImuInput:
    def __init__(self, config: ImuConfig, health: Health, is_synchronised: bool) -> None:
        """With `is_synchronised`, records are in SI units, have no times of arrival, and may repeat earlier ones."""
        self._is_synchronised = is_synchronised
        self.clock = ImuClock(_REPEATED if is_synchronised else 0)
        self.against_arrival = StampsAgainstArrival()
        self.radars: list[StampsAgainstArrival] = []  # the same of each radar
        self._from_arrival = StampsFromArrival()
        self.units = ImuUnits(config)
        self.timeout = round(config.timeout * SECOND)
        self.host_offset = 0  # from arrival times to the clock that stamps scans while there is no IMU
        self._config, self._health = config, health
        self._wanted_frame = config.frame_id.lstrip("/")
        self._header_frame: str | None = None  # of the messages that are used
        self._heard_at = 0  # when the last of those arrived
        self._other_frame: str | None = None  # of a message that has come since
        self._interleaved_at: int | None = None  # when the two were last seen to alternate
        self.frame = sensor_frame(config.frame_id, "", "imu_link")

    def alive(self, now: int) -> bool:
        return self.clock.heard_at is not None and now - self.clock.heard_at < self.timeout

    def time_of(self, arrival: int) -> int:
        return self.clock.at(arrival) if self.clock.running else arrival + self.host_offset

    def add(self, record: ImuRecord) -> list[Timed]:
        """The samples that are ready."""
        arrival, stamp, sent, frame, _ = record
        if self._is_synchronised:
            return self.clock.add(stamp, arrival, sent)
        if (frame != self._header_frame or self._other_frame is not None) and not self._uses(frame, arrival):
            return []
        counts, self._heard_at = self._health.counts, arrival
        counts["imu_samples"] += 1
        if (values := self.units.convert(sent)) is None:
            counts["imu_invalid"] += 1
            if counts["imu_invalid"] > max(10, counts["imu_samples"] // 10):
                self._health.report("imu values", Level.WARN, f"many IMU samples {refusal(sent)}", arrival)
            return []
        return self.clock.add(self._trusted_stamp(stamp, arrival), arrival, values)

    def _trusted_stamp(self, stamp: int, arrival: int) -> int:
        if stamp <= 0:
            return stamp
        self.against_arrival.add(stamp, arrival)
        self._from_arrival.add(stamp, arrival)
        if self.against_arrival.set_back:
            self._health.report("arrival", Level.WARN, arrival_failed(self.against_arrival.set_back), arrival)
        if not self.against_arrival.is_uneven(arrival, self.radars):
            return stamp
        self._health.report("imu stamps", Level.WARN, IMU_STAMPS_FAILED, arrival)
        return self._from_arrival.restamp(stamp, arrival)

    def _uses(self, frame: str, arrival: int) -> bool:
        """Of two IMUs on one topic, that of `imu.frame_id` is used, or else the first.

        A new frame is only taken over once the old one has fallen silent, and not if the two have lately alternated:
        the other IMU is mounted differently.
        """
        if frame == self._header_frame:
            frames, self._other_frame, self._interleaved_at = (frame, self._other_frame), None, arrival
            text = "there are two IMUs on {}, with the frames '{}' and '{}'. The first is used: {}"
            fix = "give each its own topic, or set imu.frame_id to the one that is wanted"
            self._health.report("two imus", Level.WARN, text.format(self._config.topic, *frames, fix), arrival)
            return True
        wanted = bool(frame) and frame.lstrip("/") == self._wanted_frame
        patience = self.timeout if self._interleaved_at is None else _ALTERNATED
        if self._header_frame is None or wanted or abs(arrival - self._heard_at) > patience:
            self._header_frame, self._other_frame, self._interleaved_at = frame, None, None
            self.frame = sensor_frame(self._config.frame_id, frame, "imu_link")
            return True
        self._other_frame = frame
        return False
