"""The inertial solution: an earlier state of the filter, carried forward by the IMU alone."""

from typing import final

from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.process_noise import ProcessNoise
from creve_ros.core.inertial.samples import ImuBuffer


@final
class InertialSolution:
    """No later scan has touched it, so it can check what the tracker has made of those scans."""

    def __init__(self, state: VelocityFilter, time: float) -> None:
        self.filter = state.copy()
        self.started_at = time
        self._time = time
        self._first_velocity = state.velocity

    @property
    def velocity_change(self) -> float:
        """The size of what the IMU has felt since the start."""
        return (self.filter.velocity - self._first_velocity).norm()

    def advance(self, time: float, imu: ImuBuffer | None, noise: ProcessNoise) -> None:
        """Most solutions are replaced without having been needed, so this is only called on demand."""
        if time == self._time:
            return
        if span := imu.span(self._time, time) if imu else None:
            self.filter.predict(span, noise.densities)
        else:
            self.filter.coast(time - self._time, noise.manoeuvre, False)
        self._time = time
