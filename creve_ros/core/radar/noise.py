"""How far a static point's Doppler strays from the model, learned from the radar at hand."""

import math
from typing import Any, Final, final

from creve_ros.core.algebra import IDENTITY, TINY, ZERO, Gaussian, Matrix3, Vector3, diagonal, isotropic, zero_vector
from creve_ros.core.radar.detections import Association, Detection

_DOPPLER_SIGMA: Final = 0.025  # m/s,
_AZIMUTH_SIGMA: Final = 0.035  # rad, and
_ELEVATION_SIGMA: Final = 0.07  # rad of a single-chip radar, to start from
_SWEEP_SHARE: Final = 0.025  # of a point's sweep that shows in a car radar's Doppler, to start from
_LEAST_FACTOR: Final = 0.25  # times each of those, for an imaging radar,
_GREATEST_FACTOR: Final = 12.0  # and for one that hardly resolves anything
_START_WORTH: Final = 20.0  # points' worth of evidence behind the starting values,
_MEMORY: Final = 300.0  # and at most behind later ones
_SETTLING: Final = 1500.0  # points after which it has settled,
_SETTLED_PERIOD: Final = 1.0  # and s between the scans that it learns from after that
_LONGEST_STEP: Final = 0.5  # of a variance's logarithm, in one scan
_SCALE_ERROR: Final = 0.006  # of the speed: a radar's errors of scale and alignment, which all its points share
_TILT: Final = 0.25  # rad by which a radar may look off the plane that it moves in
_MOST_CONFINEMENT: Final = 0.9  # share of its acceleration that it lacks across a world that is wholly flat


@final
class PointNoise:
    """The variance of a static point's Doppler. For a radar velocity whose part across the point's direction is u:

        sigma^2 = doppler_variance + step^2 / 12 + sum over the axes of angle_variance u^2 + sweep_variance sweep^2

    The last term is for radars that filter over time, and so lag when a turn sweeps a far point across the view.
    """

    def __init__(self) -> None:
        self.step = 0.0  # m/s: the Doppler step, or the coarsest that it could be
        self.doppler_variance = _DOPPLER_SIGMA**2
        self.angle_variances = Vector3(_AZIMUTH_SIGMA**2, _AZIMUTH_SIGMA**2, _ELEVATION_SIGMA**2)
        self.sweep_variance = _SWEEP_SHARE**2
        self.directions = isotropic(1 / 3)  # the mean outer product of the static points' directions
        self.freedom = IDENTITY  # of the radar to accelerate, as a covariance: it has little across a flat world
        self._points_seen = 0.0
        self._learned_at = -math.inf
        self._tilt_covariance = ZERO  # of the direction of a velocity, as far as the world is flat

    @property
    def floor(self) -> float:
        """The variance at rest."""
        return self.doppler_variance + self.step * self.step / 12

    def variance(self, point: Detection, velocity: Vector3) -> float:
        direction, along = point.direction, point.direction.dot(velocity)
        x, y, z = velocity.x - along * direction.x, velocity.y - along * direction.y, velocity.z - along * direction.z
        of_angles = self.angle_variances.x * x * x + self.angle_variances.y * y * y + self.angle_variances.z * z * z
        return self.floor + of_angles + self.sweep_variance * point.sweep * point.sweep

    def half_slope(self, direction: Vector3, velocity: Vector3) -> Vector3:
        """Half the gradient of that variance with respect to u."""
        along = direction.dot(velocity)
        x, y, z = velocity.x - along * direction.x, velocity.y - along * direction.y, velocity.z - along * direction.z
        return Vector3(self.angle_variances.x * x, self.angle_variances.y * y, self.angle_variances.z * z)

    def variances(self, directions: Any, along: Any, velocity: Vector3) -> Any:
        """The same for an array of (3, n) directions, without the sweep. `along` is each one's part of the velocity."""
        angle, weighted = self.angle_variances, self.angle_variances.times_each(velocity)
        # The square is multiplied out, which takes fewer passes over the array.
        variances = angle.to_array().dot(directions * directions) * along
        variances -= weighted.scaled(2.0).to_array().dot(directions)
        variances *= along
        variances += weighted.dot(velocity) + self.floor
        return variances

    def rounding_covariance(self, velocity: Vector3) -> Matrix3:
        """At less than one Doppler step the points all round the same way, and more of them do not help."""
        squared_steps = velocity.squared_norm() / max(self.step * self.step, TINY)
        return isotropic(self.step * self.step / 12 / (1 + 2 * squared_steps * squared_steps))

    def bias_covariance(self, velocity: Vector3, mean_squared_sweep: float) -> Matrix3:
        """Of the errors that neither more points nor more scans average away."""
        of_sweep = isotropic(self.sweep_variance * mean_squared_sweep / 2)
        return of_sweep.plus_scaled(self._tilt_covariance + isotropic(_SCALE_ERROR**2), velocity.squared_norm())

    def distortion_covariance(self, velocity: Vector3) -> Matrix3:
        """Of the errors that can look like a turned radar, but depend on the speed or the scene."""
        return self.rounding_covariance(velocity).plus_scaled(self._tilt_covariance, velocity.squared_norm())

    def learn(self, time: float, world: list[Association], velocity: Gaussian) -> None:
        """One damped step of each variance towards its maximum likelihood, from the points of the static world."""
        if self._points_seen >= _SETTLING and time // _SETTLED_PERIOD == self._learned_at // _SETTLED_PERIOD:
            return
        self._learned_at = time
        # Twice the log-likelihood's derivative with respect to each variance.
        by_doppler, by_angle, by_sweep = 0.0, zero_vector(), 0.0
        directions, points = isotropic(0.0), 0.0
        for association in world:
            point, direction = association.detection, association.detection.direction
            # The fit has taken this share of the point's error out of its residual.
            leverage = min(velocity.covariance.quadratic(direction) / association.variance, 1.0)
            excess = association.probability / association.variance * (association.squared_distance - 1 + leverage)
            across = velocity.mean.plus_scaled(direction, -direction.dot(velocity.mean))
            by_doppler += excess
            by_angle.add_scaled(across.times_each(across), excess)
            by_sweep += excess * point.sweep * point.sweep
            directions.add_outer(direction, association.probability)
            points += association.probability
        self._learn_directions(directions, points)
        gain = 2 / (min(_START_WORTH + self._points_seen * _MEMORY / _SETTLING, _MEMORY) + 2 * points)
        self.doppler_variance = _stepped(self.doppler_variance, gain * by_doppler, _DOPPLER_SIGMA)
        self.sweep_variance = _stepped(self.sweep_variance, gain * by_sweep, _SWEEP_SHARE)
        self.angle_variances = Vector3(
            _stepped(self.angle_variances.x, gain * by_angle.x, _AZIMUTH_SIGMA),
            _stepped(self.angle_variances.y, gain * by_angle.y, _AZIMUTH_SIGMA),
            _stepped(self.angle_variances.z, gain * by_angle.z, _ELEVATION_SIGMA),
        )

    def _learn_directions(self, directions: Matrix3, points: float) -> None:
        """Across a flat world the directions spread by their noise alone, and the velocity keeps reading zero."""
        change = directions.plus_scaled(self.directions, -points)
        self.directions = self.directions.plus_scaled(change, 1 / (points + min(self._points_seen, _MEMORY) + TINY))
        self._points_seen += points
        blur = diagonal(self.angle_variances.scaled(2.0))
        noise_share = blur @ (self.directions + blur).inverse()
        self._tilt_covariance = (noise_share @ noise_share).transform(isotropic(_TILT**2))
        self.freedom = IDENTITY.plus_scaled(noise_share, -_MOST_CONFINEMENT).transform(IDENTITY)


def _stepped(variance: float, slope: float, first_sigma: float) -> float:
    stepped = variance * math.exp(min(variance * slope, _LONGEST_STEP))
    return min(max(stepped, (_LEAST_FACTOR * first_sigma) ** 2), (_GREATEST_FACTOR * first_sigma) ** 2)
