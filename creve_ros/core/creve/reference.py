"""The world as it was before the latest scans, and the comparisons of a track with that."""

from typing import Final, final

from creve_ros.core.algebra import GATE, IDENTITY, Gaussian, Vector3
from creve_ros.core.creve.appearance import CLEAR_EXTENT, Appearance
from creve_ros.core.creve.step import Step
from creve_ros.core.creve.track import Track
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.measurement import Innovation
from creve_ros.core.inertial.process_noise import ProcessNoise

NARROW: Final = 0.35  # share of the world's extent or depth, below which a consensus is clearly something less,
_SIMILAR: Final = 0.55  # and above which it may be the same
_LEAST_DEPTH: Final = 6.0  # m of mean range that are enough, as near objects draw the mean of a far world down
_LEAST_SIZE: Final = 0.2  # that of a small room


@final
class Reference:
    """Its filter is the inertial solution: the world's filter of that time, carried forward by the IMU alone.

    No later scan has touched it, so it can check what the tracker has made of those scans.
    """

    def __init__(self, world: Track, time: float, noise: ProcessNoise) -> None:
        self.started_at = time
        self._appearance = world.appearance
        self._first_velocity = world.filter.velocity
        self._filter = world.filter.copy()
        self._time = time  # of that filter
        self._noise = noise

    # Motion

    def filter_at(self, step: Step) -> VelocityFilter:
        """Most references are replaced without having been needed, so the prediction is only made on demand."""
        if step.time != self._time:
            if span := step.span.buffer.span(self._time, step.time) if step.span else None:
                if self._filter.estimates_rate:  # it is from a time without the IMU
                    self._filter.resume_gyro(step.frame, span.buffer.at(span.start).rate)
                self._filter.predict(span, self._noise.densities)
            else:
                self._filter.coast(step.time - self._time, self._noise.manoeuvre, IDENTITY, False)
            self._time = step.time
        return self._filter

    def velocity_at(self, step: Step) -> Gaussian:
        """Of this step's radar."""
        return self.filter_at(step).expected(step.frame.model)

    def separation(self, step: Step, track: Track) -> Vector3:
        """The track's velocity less the inertial solution's."""
        gap = track.filter.expected(step.frame.model).mean - self.velocity_at(step).mean
        return gap.times_each(step.sensor.gate.resolved)

    def is_separated(self, step: Step, track: Track) -> bool:
        """Whether that is more than the noise of a point's Doppler could hide."""
        return self.separation(step, track).squared_norm() > GATE * GATE * step.sensor.noise.floor

    def squared_distance(self, step: Step, track: Track) -> float:
        """Of the separation, against both covariances."""
        return Innovation(track.filter.expected(step.frame.model), self.velocity_at(step)).squared_distance

    def sides_with(self, step: Step, track: Track, other: Track) -> bool:
        """Whether it is much nearer to the first track, and still certain enough to tell the two apart."""
        near, far = self.separation(step, track), self.separation(step, other)
        gap = far - near
        can_tell = self.velocity_at(step).covariance.quadratic(gap.unit()) < gap.squared_norm()
        return can_tell and 2 * near.norm() < far.norm()

    def imu_explains_separation(self, step: Step, track: Track) -> bool:
        """Whether the IMU has felt enough to explain the separation. It feels a floor accelerate, but not an object."""
        felt = (self.filter_at(step).velocity - self._first_velocity).norm()
        return step.span is not None and 2 * felt > self.separation(step, track).norm()

    def track_is_unchanged(self, step: Step, track: Track) -> bool:
        """Whether the track has hardly changed, so that the separation is all the IMU's, as for a robot in a lift."""
        seen = (track.filter.velocity - self._first_velocity).norm()
        return step.span is not None and 2 * seen < self.separation(step, track).norm()

    # Appearance

    def reaches_as_far(self, seen: Appearance) -> bool:
        """Snow is as wide as the world, but lies before it."""
        depth = self._appearance.depth
        return seen.depth > min(_SIMILAR * depth, max(_LEAST_DEPTH, NARROW * depth))

    def is_clear_view(self, seen: Appearance, widest_extent: float) -> bool:
        """Whether it is nearly as wide as the world has been at its widest, and reaches as far."""
        least = min(_SIMILAR * widest_extent, max(CLEAR_EXTENT, NARROW * widest_extent))
        return seen.extent > least and self.reaches_as_far(seen)

    def is_spread_like_world(self, seen: Appearance) -> bool:
        """Whether it is spread as the world was, however few its points."""
        return seen.size > max(_SIMILAR * self._appearance.size, _LEAST_SIZE) and self.reaches_as_far(seen)

    def is_same_view(self, seen: Appearance) -> bool:
        """Whether it fills the view much as the world did at the time, however small that was."""
        return seen.fills_the_view and seen.extent > _SIMILAR * self._appearance.extent and self.reaches_as_far(seen)
