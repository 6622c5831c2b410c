"""The integrity monitor, which checks the tracker from outside.

The tracker both chooses the world's points and supplies the prediction by which they are chosen, so a slow error
confirms itself. The monitor keeps an inertial solution from before the latest scans, and compares the two.
"""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, TINY, UNOBSERVED_VARIANCE, ZERO, Gaussian, Matrix3, Vector3, isotropic, outer
from creve_ros.core.creve.appearance import CLEAR_EXTENT, Appearance, information_without_object
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.identity import ObjectEvidence
from creve_ros.core.creve.step import DECORRELATION_TIME, Step
from creve_ros.core.creve.track import Track
from creve_ros.core.creve.tracker import Tracker
from creve_ros.core.inertial.filter import FUSION_GATE, VelocityFilter
from creve_ros.core.inertial.measurement import Innovation, InnovationSum
from creve_ros.core.inertial.solution import InertialSolution

_RENEWAL_TIME: Final = 1.0  # s from one reference to the next. The older of the last two is used
_INNOVATION_MEMORY: Final = 0.5  # s
_DOUBT_TIME: Final = 1.0  # s of suspect scans after which the doubt is full, and of clear ones after which it has ended
_IN_DOUBT: Final = 0.3  # share of the full doubt, from which the world's points are no longer believed
_NARROW: Final = 0.35  # share of its widest extent below which the world's track may be on one object,
_CLEAR: Final = 0.55  # and above which it is on the world
_SIMILAR: Final = 0.6  # share of an earlier extent or depth
_LEAST_CROWD: Final = 5.0  # points. Fewer that lie close together are the chance of a sparse scan
_OBJECT_MEMORY: Final = 1.0  # s


@final
class Reference:
    """The world as it was at a time without doubt."""

    def __init__(self, world: Track, time: float) -> None:
        self.solution = InertialSolution(world.filter, time)
        self.appearance = world.appearance


@final
class Monitor:
    def __init__(self, tracker: Tracker) -> None:
        self.doubt = 0.0  # from 0 to 1: that the best track is still on the world
        self.is_contradicted = False  # whether the doubt began with an acceleration that the IMU did not feel
        self._tracker = tracker
        self._world: Track | None = None
        self._references: list[Reference] = []  # the older comes first
        self._innovations = InnovationSum(_INNOVATION_MEMORY)
        self._object_at = -math.inf  # when a known object was last in view
        self.distance = 0.0

    @property
    def in_doubt(self) -> bool:
        return self.doubt > _IN_DOUBT

    def check(self, step: Step) -> None:
        """After the tracks have been updated by a scan with points."""
        world = self._tracker.best
        if world is not self._world:
            self._start_anew(world)
        if world and self._references:
            self._check_world(step, world)
            for rival in self._tracker.tracks[1:]:
                if rival.is_confirmed and rival.is_seen and self._is_the_world(step, rival, world):
                    self._hand_over(step, world, rival)
                    break
        if self._world and self._world.is_seen and not self.doubt:
            self._renew_reference(step, self._world)

    @property
    def mean_innovation(self) -> Vector3:
        """By how much the world's filter has of late lagged behind its points."""
        return self._innovations.mean

    def inertial_filter(self, step: Step) -> VelocityFilter:
        """The inertial solution at this step. There is one whenever there is doubt."""
        solution = self._references[0].solution
        solution.advance(step.time, step.span.buffer if step.span else None, self._tracker.process_noise)
        return solution.filter

    def inertial_velocity(self, step: Step) -> Gaussian:
        return self.inertial_filter(step).expected(step.radar.frame.model)

    def covariance(self, step: Step, world: Track) -> Matrix3:
        """While there is doubt, this makes the published covariance span the inertial solution too."""
        if not self.doubt:
            consensus = world.consensus
            if not (self._references and world.is_detected and consensus and consensus.count >= _LEAST_CROWD):
                return ZERO
            if (others := information_without_object(consensus.associations)) is None or self._is_at_rest(
                step, consensus
            ):
                return ZERO
            return (others + isotropic(1 / (self._separation(step, world).squared_norm() + TINY))).inverse()
        inertial = self.inertial_velocity(step)
        span = outer(self._separation(step, world)).plus_scaled(inertial.covariance, self.doubt * self.doubt)
        return span if span.trace() < 3 * UNOBSERVED_VARIANCE else isotropic(UNOBSERVED_VARIANCE)

    # The world's track

    def _check_world(self, step: Step, world: Track) -> None:
        consensus, innovation = world.consensus, world.innovation
        if not world.is_seen:
            uncertainty = self.inertial_velocity(step).covariance.trace()
            if world.best_score < 0 and self._sees_an_object(step) and world.prediction.covariance.trace() > 0.5**2:
                self.doubt = 1.0  # so wide a prediction will take whatever it finds
        if not (consensus and innovation and world.is_detected):
            return
        self._innovations.add(innovation, abs(step.duration), step.evidence_time / DECORRELATION_TIME)
        if self._is_suspect(step, world, consensus):
            self.doubt = min(self.doubt + step.evidence_time / _DOUBT_TIME, 1.0)
        elif self.doubt and (consensus.count >= _LEAST_CROWD or not self._is_narrow(world, consensus.appearance)):
            self.doubt = max(self.doubt - step.evidence_time / _DOUBT_TIME, 0.0)
        self.is_contradicted = self.is_contradicted and self.in_doubt
        if (
            step.span
            and (not self.in_doubt or (self.is_contradicted and self.doubt < 1))
            and self._disagrees_with_imu(step, world)
        ):
            seen = world.appearance
            if self._imu_felt_it(step, world) and (seen.fills_the_view or self._is_clear(world, seen)):
                self._let_floor_accelerate(step, world)
                self.doubt, self.is_contradicted = 0.0, False
            elif not self.in_doubt and self._has_separated(step, world):
                self.doubt, self.is_contradicted = 2 * _IN_DOUBT, True
                if self._is_clear(world, seen):
                    self._tracker.process_noise.let_floor_accelerate(step.time)

    def _is_suspect(self, step: Step, world: Track, consensus: Consensus) -> bool:
        """Whether these points may be an object's. Once there is doubt, it takes a clear view to say that they are not."""
        if consensus.count < _LEAST_CROWD:
            return False
        seen = world.appearance
        is_sparse_world = seen.size > max(_SIMILAR * self._references[0].appearance.size, 0.2) and self._reaches_as_far(
            seen
        )
        if self.in_doubt and not (self._is_clear(world, seen) or is_sparse_world):
            if self._has_separated(step, world) or (
                self._sees_an_object(step) and not self._is_at_rest(step, consensus)
            ):
                return True
        if not self._is_narrow(world, consensus.appearance):
            return False
        # A radar and an IMU that both say that nothing moves bear each other out.
        return not self._is_at_rest(step, consensus) or self._has_separated(step, world)

    def _is_at_rest(self, step: Step, consensus: Consensus) -> bool:
        return consensus.velocity.squared_norm() < step.radar.sensor.noise.floor

    def _is_narrow(self, world: Track, seen: Appearance) -> bool:
        limit = min(_NARROW * world.world_score.widest_extent, CLEAR_EXTENT / 2)
        return max(seen.extent, world.extent_elsewhere) < limit and not seen.fills_the_view

    def _is_clear(self, world: Track, seen: Appearance) -> bool:
        """Whether it is nearly as wide as the world has been, and reaches nearly as far. Snow is wide, but near."""
        is_wide = seen.extent > min(_CLEAR * world.world_score.widest_extent, CLEAR_EXTENT)
        return is_wide and self._reaches_as_far(seen)

    def _reaches_as_far(self, seen: Appearance) -> bool:
        return seen.depth > min(_SIMILAR * self._references[0].appearance.depth, 6.0)

    def _separation(self, step: Step, track: Track) -> Vector3:
        gap = track.filter.expected(step.radar.frame.model).mean - self.inertial_velocity(step).mean
        return gap.times_each(step.radar.sensor.gate.resolved)

    def _has_separated(self, step: Step, track: Track) -> bool:
        """By more than one point's Doppler could hide."""
        return self._separation(step, track).squared_norm() > GATE * GATE * step.radar.sensor.noise.floor

    def _agrees_with_solution(self, step: Step, track: Track) -> bool:
        velocity = track.filter.expected(step.radar.frame.model)
        self.distance = Innovation(velocity, self.inertial_velocity(step)).squared_distance
        return self.distance < FUSION_GATE

    def _disagrees_with_imu(self, step: Step, world: Track) -> bool:
        """The innovations show it first, but say nothing while the filter allows for an accelerating floor."""
        if self._innovations.squared_distance > FUSION_GATE:
            return True
        is_clear = self._is_clear(world, world.appearance)
        if is_clear and not self._tracker.process_noise.floor_accelerates(step.time):
            return False
        return not self._agrees_with_solution(step, world) or (
            self.distance > 6 and not is_clear and not self._imu_felt_it(step, world)
        )

    def _imu_felt_it(self, step: Step, track: Track) -> bool:
        """An IMU feels a floor that accelerates. It feels nothing of an object that does."""
        return (
            step.span is not None
            and self._separation(step, track).norm() < 2 * self._references[0].solution.velocity_change
        )

    def _let_floor_accelerate(self, step: Step, world: Track) -> None:
        noise = self._tracker.process_noise
        if not noise.floor_accelerates(step.time):  # the filter has so far put that acceleration into its gravity
            world.filter = self._references[0].solution.filter.with_velocity_of(world.filter)
            del self._references[1:]
        noise.let_floor_accelerate(step.time)

    # The other tracks

    def _is_the_world(self, step: Step, rival: Track, world: Track) -> bool:
        """Update the evidence that it is an object. Returns whether the world has passed to it instead."""
        model, seen = step.radar.frame.model, rival.appearance
        gap = Innovation(rival.filter.expected(model), world.filter.expected(model))
        if gap.residual.squared_norm() < GATE * GATE * step.radar.sensor.noise.floor:
            rival.object_evidence = ObjectEvidence()
        elif gap.squared_distance > FUSION_GATE:
            rival.object_evidence.is_distinct = rival.was_distinct = True
        looks_like_world, evidence = self._looks_like_world(step, rival, world), rival.object_evidence
        evidence.add(seen, looks_like_world, world.is_firmly_seen and not self.in_doubt, step.evidence_time)
        if evidence.is_object:
            self._object_at = step.time
        if world.best_score < 0:
            if evidence.is_distinct and rival.hits * step.evidence_time < min((step.time - world.detected_at) / 2, 1.0):
                return False
            return not evidence.is_object and (looks_like_world or not self._sees_an_object(step))
        if not self.in_doubt:
            return False
        is_wider = world.appearance.extent < _NARROW * seen.extent and self._reaches_as_far(seen)
        if self._separation(step, rival).norm() < self._separation(step, world).norm() / 2:
            return self.is_contradicted or is_wider
        return is_wider and not evidence.is_object and self._agrees_with_solution(step, rival)

    def _looks_like_world(self, step: Step, rival: Track, world: Track) -> bool:
        seen, before = rival.appearance, self._references[0].appearance
        if self._is_clear(world, seen):
            return True
        is_similar = seen.extent > _SIMILAR * before.extent and seen.depth > _SIMILAR * before.depth
        return is_similar and seen.fills_the_view and not world.is_seen and self._imu_felt_it(step, rival)

    def _sees_an_object(self, step: Step) -> bool:
        return step.time - self._object_at < _OBJECT_MEMORY

    def _hand_over(self, step: Step, old: Track, new: Track) -> None:
        agrees = self._agrees_with_solution(step, new)
        if step.span and not agrees:
            self._tracker.process_noise.let_floor_accelerate(step.time)
        if not self.in_doubt or (self._is_clear(old, new.appearance) and (not agrees or old.best_score < 0)):
            self._start_anew(new)
        self._world, self._innovations, self.is_contradicted = new, InnovationSum(_INNOVATION_MEMORY), False
        self._tracker.hand_over(old, new)

    # The references

    def _start_anew(self, world: Track | None) -> None:
        self._world, self._references, self._innovations = world, [], InnovationSum(_INNOVATION_MEMORY)
        self.doubt, self.is_contradicted = 0.0, False

    def _renew_reference(self, step: Step, world: Track) -> None:
        age = step.time - self._references[-1].solution.started_at if self._references else math.inf
        if age >= _RENEWAL_TIME:
            kept = self._references[-1:] if age < 2 * _RENEWAL_TIME else []
            self._references = [*kept, Reference(world, step.time)]
