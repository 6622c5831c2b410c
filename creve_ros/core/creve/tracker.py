"""The tracks, and which of them is the static world.

An object that moves evenly agrees with the IMU as well as the world does, so a majority proves nothing. Each consensus
therefore gets a track. Its score says whether it is there at all, and its rank whether it is the world.
"""

from __future__ import annotations

import math
from typing import Any, Final, final

import numpy as np

from creve_ros.core.algebra import UNOBSERVED_VARIANCE, Gaussian, Matrix3, isotropic
from creve_ros.core.creve.appearance import CLEAR_EXTENT
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.mixture import Mixture, unexplained_count
from creve_ros.core.creve.ransac import any_velocity, find_consensus
from creve_ros.core.creve.standstill import zero_doppler_factor
from creve_ros.core.creve.step import Step
from creve_ros.core.creve.track import DELETION_SCORE, MOST_PER_SCAN, Track
from creve_ros.core.inertial.filter import FUSION_GATE, VelocityFilter
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.inertial.process_noise import ProcessNoise
from creve_ros.core.inertial.wheels import Wheels
from creve_ros.core.radar.detections import Detections
from creve_ros.core.sequential import SIGNIFICANT

_MOST_TRACKS: Final = 4  # the world and three objects
_MOST_SEARCHES: Final = 2  # in one scan
_UNEXPLAINED_SHARE: Final = 0.3  # of a scan, above which it is searched for another consensus
_LEAST_LEFT_BEHIND: Final = 1.5  # unexplained points, among which the world is sought while it is in doubt
_AMPLE_POINTS: Final = 60  # among which any other consensus shows at once,
_SEARCH_PAUSE: Final = 0.25  # and s without a search, once none has shown among so many
_NEGLIGIBLE_COUNT: Final = 0.5  # points. If a track shares fewer with the others, its first fit needs no fresh start
_MERGING_ANGLE: Final = 0.22  # rad: tracks are only merged if they also agree this far beside the points in view


@final
class _Fit:
    """A track and its points in one scan, until the association is final."""

    def __init__(self, track: Track, mixture: Mixture) -> None:
        self.track = track
        self.mixture = mixture


@final
class Tracker:
    def __init__(self, process_noise: ProcessNoise, wheels: Wheels | None) -> None:
        self.process_noise = process_noise
        self.wheels = wheels
        self.tracks: list[Track] = []  # the likeliest to be the world comes first
        self._spare_filter = VelocityFilter()  # follows the IMU while no track is confirmed
        self._had_imu = False
        self._fruitless_search_at = -math.inf
        self._rng: Any = np.random.default_rng(0)

    @property
    def best(self) -> Track | None:
        """The track that is taken for the static world. None until one is confirmed."""
        return self.tracks[0] if self.tracks and self.tracks[0].is_confirmed else None

    @property
    def best_seen(self) -> Track | None:
        """The best that has points in the latest scan: `best`, unless that has lost them."""
        for track in self.tracks:
            if track.is_confirmed and track.is_seen:
                return track
        return None

    @property
    def filter(self) -> VelocityFilter:
        best = self.best
        return best.filter if best else self._spare_filter

    def predict(self, step: Step, several_radars: bool) -> None:
        """By the IMU if it can be trusted, else at a constant velocity. On wheels, the constraint follows."""
        span, best, noise = step.span, self.best, self.process_noise
        if span:
            noise.measure(span.buffer, step.time)
        for state in [track.filter for track in self.tracks] + ([] if best else [self._spare_filter]):
            if span and not self._had_imu:
                state.resume_gyro(step.frame, span.buffer.at(span.start).rate)
            self.predict_filter(state, step, several_radars)
        self._had_imu = span is not None
        for track in self.tracks:
            if self.wheels and span:
                self.wheels.constrain(track.filter, track is best)
            track.begin_scan(step)

    def predict_filter(self, state: VelocityFilter, step: Step, several_radars: bool) -> None:
        if step.span:
            self.process_noise.predict(state, step.span)
        else:
            freedom = step.frame.rotation.transform(step.sensor.noise.freedom)
            state.coast(step.duration, self.process_noise.manoeuvre, freedom, several_radars)

    def associate(self, step: Step, detections: Detections, inertial: VelocityFilter | None) -> None:
        """Each track's prediction chooses its points. A consensus among the points that are left starts a track.

        While the best track is in doubt, the world may be a few points that agree with the `inertial` solution.
        """
        own_body = step.sensor.own_body.densities(detections, step.sensor.noise)
        explained = self._associate_all(detections, own_body)
        best = self.best
        if inertial and self._initiate_near(step, detections, explained, inertial):
            explained = self._associate_all(detections, own_body)
        settled = _is_significant(best.consensus if best else None) and len(detections.points) > _AMPLE_POINTS
        if settled and abs(step.time - self._fruitless_search_at) < _SEARCH_PAUSE:
            return
        for _ in range(_MOST_SEARCHES):
            if unexplained_count(detections, explained) < _UNEXPLAINED_SHARE * detections.total_count:
                return
            found, prior = self._search(step, detections, explained)
            if found.log_likelihood_ratio < (0.0 if settled else DELETION_SCORE):
                self._fruitless_search_at = step.time
                return
            self._initiate(step, found, prior, best)
            explained = self._associate_all(detections, own_body)
            if not _is_significant(found):
                return

    def update(self, step: Step, detections: Detections) -> None:
        """Add the scan to each track's score, delete those with too low a score, and correct the others' filters."""
        undisputed = None if self.is_contested() else self.best
        for track in self.tracks:
            if consensus := track.consensus:
                competes = len(self.tracks) > 1 or not track.is_confirmed
                factor = zero_doppler_factor(consensus, detections, step) if competes else 1.0
                track.update_score(consensus, step, factor, track is undisputed)
        self._rank_and_delete()
        for track in self.tracks:
            if (consensus := track.consensus) and track.is_detected:
                track.update_filter(consensus, self.process_noise.floor_accelerates(step.time))

    def hand_over(self, old: Track, new: Track) -> None:
        """The best track has lost the world to another. If it has points of its own, it goes on as an object."""
        new.inherit_history(old)
        self.tracks.remove(new)
        self.tracks.insert(0, new)
        if old.is_lost:
            self.tracks.remove(old)

    def make_best(self, track: Track) -> None:
        """It may be a new one."""
        if track not in self.tracks:
            self.tracks.append(track)
        if self.tracks[0] is not track:
            self.hand_over(self.tracks[0], track)

    def reset(self, step: Step, velocity: Gaussian) -> Track:
        """Start anew from a velocity that no consensus has shown. A best track that still has points goes on."""
        state = self.filter.restarted(step.frame, velocity, False)
        if (track := self.best) and track.is_seen:
            track.filter, track.prediction = state, velocity  # the same points, with a false one among them
        else:
            track = Track(state, velocity, step)
        track.is_confirmed, self.tracks = True, [track]
        return track

    def remount(self, old: Mounting, new: Mounting, process_noise: ProcessNoise) -> None:
        """The only radar has turned out to sit elsewhere. The tracks keep that radar's velocity, and their scores."""
        for track in self.tracks:
            track.filter = VelocityFilter().restarted(new, track.filter.expected(old.model), False)
        self.process_noise, self.wheels = process_noise, Wheels() if self.wheels else None
        self._spare_filter, self._had_imu = VelocityFilter(), False

    def is_contested(self) -> bool:
        """Whether another track ranks nearly as high as the best."""
        return any(track.is_confirmed and track.rank > self.tracks[0].rank - SIGNIFICANT for track in self.tracks[1:])

    def ambiguity_covariance(self, best: Track) -> Matrix3:
        """For the chance that the best track never was the world: the spread of the tracks' means, weighted by how
        nearly they rank as high, and a large variance as far as the best may be a single object."""
        spread, total_weight = isotropic(0.0), 1.0
        for track in self.tracks:
            if track is not best:
                weight = math.exp(-((2 * min(track.rank - best.rank, 0.0) / SIGNIFICANT) ** 2))
                if track.consensus and best.consensus:
                    spread.add_outer(track.consensus.velocity - best.consensus.velocity, weight)
                total_weight += weight
        return spread.scaled(1 / total_weight) + isotropic(UNOBSERVED_VARIANCE * best.single_object_score)

    def _associate_all(self, detections: Detections, own_body: list[float]) -> list[float]:
        """Fit each track by itself, merge those that agree, and fit each again to what the others leave.

        Returns how well all together explain each point.
        """
        fits: list[_Fit] = []
        for track in self.tracks:
            fit = _Fit(track, track.fit(detections, own_body))
            twins = [better for better in fits if _may_merge(fit, better)]
            if twins:
                twins[0].track.merge(track)
            else:
                fits.append(fit)
        for fit in fits:
            if len(self.tracks) > 1:
                others = _explained(own_body, [other for other in fits if other is not fit])
                if fit.mixture.contested_count(others) < _NEGLIGIBLE_COUNT:
                    fit.mixture.refine(others)
                else:
                    fit.mixture = fit.track.fit(detections, others)
            fit.track.consensus = Consensus(fit.mixture, fit.track.prediction, fit.track.is_confirmed)
        self.tracks = [fit.track for fit in fits]
        return _explained(own_body, fits)

    def _search(self, step: Step, detections: Detections, explained: list[float]) -> tuple[Consensus, Gaussian]:
        """The best consensus of the unexplained points, and the prior under which it was found."""
        noise, prior = step.sensor.noise, any_velocity(detections)
        found = find_consensus(detections, noise, explained, prior, self._rng)
        if self.wheels and step.span and found.appearance.extent < CLEAR_EXTENT:  # a few objects fit many velocities
            speed_sigma = math.sqrt(prior.covariance.xx)
            if allowed := self.wheels.allowed_velocities(speed_sigma, step.frame, self.filter.angular_velocity):
                return find_consensus(detections, noise, explained, allowed, self._rng), allowed
        return found, prior

    def _initiate(self, step: Step, found: Consensus, prior: Gaussian, best: Track | None) -> None:
        """It inherits gravity and the biases, unless the best track has lost its points and so may have them wrong."""
        prediction = Gaussian(found.velocity, prior.covariance)
        state = self.filter.restarted(step.frame, prediction, best is not None and best.is_detected)
        self.tracks.append(Track(state, prediction, step, found))

    def _initiate_near(self, step: Step, detections: Detections, explained: list[float], state: VelocityFilter) -> bool:
        """Under so narrow a prior, a few points are enough. Returns whether a track was started."""
        if len(self.tracks) >= _MOST_TRACKS or unexplained_count(detections, explained) < _LEAST_LEFT_BEHIND:
            return False
        prior = state.expected(step.frame.model)
        found = find_consensus(detections, step.sensor.noise, explained, prior, self._rng)
        if found.log_likelihood_ratio < -MOST_PER_SCAN:
            return False
        self.tracks.append(Track(state.copy(), prior, step, found))
        return True

    def _rank_and_delete(self) -> None:
        if len(self.tracks) == 1 and self.tracks[0].score > 0:
            return
        self.tracks.sort(key=_rank)
        self.tracks.reverse()
        kept: list[Track] = []
        for track in self.tracks[:_MOST_TRACKS]:
            if not track.is_confirmed:
                if track.best_score > DELETION_SCORE:
                    kept.append(track)
            elif track.best_score > -MOST_PER_SCAN or track.rank > self.tracks[0].rank - SIGNIFICANT:
                track.raise_score_to(-MOST_PER_SCAN)  # a world that was blocked is soon found again
                kept.append(track)
        self.tracks = kept


def _rank(track: Track) -> tuple[bool, float]:
    return track.is_confirmed, track.rank if track.is_confirmed else track.best_score


def _is_significant(consensus: Consensus | None) -> bool:
    return consensus is not None and consensus.log_likelihood_ratio > SIGNIFICANT


def _explained(own_body: list[float], fits: list[_Fit]) -> list[float]:
    """The density with which the robot's own body and these tracks together explain each point."""
    densities = own_body
    for fit in fits:
        existence = fit.track.existence
        densities = [before + existence * each.density for before, each in zip(densities, fit.mixture.associations)]
    return densities


def _may_merge(fit: _Fit, better: _Fit) -> bool:
    """Whether the points of one would fit the other as well, even if they lay a little to the side."""
    one, other = fit.mixture, better.mixture
    if fit.track.object_evidence.is_object:
        # An object may come to rest. But neither track may have lost its own points, and jumped to the other's.
        has_jumped = max(one.squared_distance, other.squared_distance) > FUSION_GATE
        if has_jumped or not better.track.is_firmly_seen:
            return False
    predicted_gap = fit.track.prediction.mean - better.track.prediction.mean
    if fit.track.is_confirmed and predicted_gap.squared_norm() < 2 * one.noise.floor:
        return True
    squared_gap = variance = 0.0
    beside = _MERGING_ANGLE**2 * (one.velocity - other.velocity).squared_norm()
    for a, b in zip(one.associations, other.associations):
        gap = one.detections.wrapped(a.residual - b.residual)
        squared_gap += gap * gap + beside
        variance += 2 * a.variance
    return squared_gap < variance
