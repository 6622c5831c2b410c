"""The integrity monitor, which checks the tracker from outside by solution separation.

The tracker both chooses the world's points and supplies the prediction by which they are chosen, so a slow error
confirms itself. The monitor keeps a reference from before the latest scans, and asks two things of each scan:

1. Is the best track still on the world? While that is in doubt, the reference is held, and the covariance spans it.
2. Has the world passed to another track? Then that track takes over.
"""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, TINY, UNOBSERVED_VARIANCE, ZERO, Matrix3, Vector3, isotropic, outer
from creve_ros.core.creve.appearance import CLEAR_EXTENT, Appearance, information_without_object
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.identity import ObjectEvidence
from creve_ros.core.creve.reference import NARROW, Reference
from creve_ros.core.creve.step import DECORRELATION_TIME, Step
from creve_ros.core.creve.track import Track
from creve_ros.core.creve.tracker import Tracker
from creve_ros.core.inertial.filter import FUSION_GATE, VelocityFilter
from creve_ros.core.inertial.measurement import Innovation, InnovationSum

_RENEWAL_TIME: Final = 1.0  # s from one reference to the next. The older of the last two is used
_DOUBT_TIME: Final = 1.0  # s of suspect scans that make the doubt full, and of other scans that end it,
_CLEARING_TIME: Final = 0.3  # and s of clear views that end it
_IN_DOUBT: Final = 0.3  # share of the full doubt, from which the best track's points are no longer believed
_DECISION_TIME: Final = 4.0  # s of a reference's age, up to which it can tell an accelerating floor from an object
_SUSPECT_GATE: Final = 6.0  # squared sigmas: the gate for a change of velocity that is suspect for another reason too
_LOST_SIGMA: Final = 0.5  # m/s: a prediction that is wider than this will take any object for the world
_LEAST_CROWD: Final = 5.0  # points that may be an object. Fewer can lie close together by chance
_MOST_UNNOTICED: Final = 0.25  # m/s, one sigma, by which an object can move before the static points leave the gate
_OBJECT_MEMORY: Final = 1.0  # s for which an object counts as in view
_LEAST_SHARE: Final = 0.6  # of a scan, that a track must have to look like the world
_SHORTEST_TRIAL: Final = 0.2  # s for which a track must have been seen to overrule the IMU, at least,
_LONGEST_TRIAL: Final = 1.0  # and s at most


@final
class Monitor:
    def __init__(self, tracker: Tracker) -> None:
        self.doubt = 0.0  # the suspicion that the best track follows a moving object, from 0 to 1
        self.saw_acceleration = False  # whether that began with an acceleration which the IMU did not feel
        self._tracker = tracker
        self._world: Track | None = None
        self._references: list[Reference] = []  # the older comes first
        self._innovations = InnovationSum()  # of the best track
        self._object_at = -math.inf  # when an object was last seen

    @property
    def in_doubt(self) -> bool:
        return self.doubt > _IN_DOUBT

    def mean_innovation(self, step: Step) -> Vector3:
        """By how much the best track's filter has of late lagged behind its points, in this step's radar's axes."""
        return step.frame.rotation.transposed().times(self._innovations.mean)

    def allows_standstill(self, points: int) -> bool:
        """In doubt, many points at zero Doppler may be an object that moves with the robot."""
        return not self.in_doubt or points < _LEAST_CROWD

    def sees_clearly(self, track: Track) -> bool:
        """Whether its points, of late and in this scan, are spread as only the world's are.

        A world that the wheels have borne out only has to look as it did before, even if it is a small room.
        """
        world, views = self._tracker.best, (track.appearance, track.latest_appearance)
        is_suspect = self.doubt > 0 if track is world else track.object_evidence.is_object
        if world is None or is_suspect or not track.is_firmly_seen:
            return False
        if not self._references:
            return all(seen.extent > CLEAR_EXTENT for seen in views)
        reference, score = self._references[0], world.world_score
        widest = (
            score.widest_seen if track is world and track.has_matched_wheels else max(score.widest_extent, CLEAR_EXTENT)
        )
        return all(
            reference.is_clear_view(seen, widest) or (track is world and reference.is_same_view(seen)) for seen in views
        )

    def inertial_solution(self, step: Step) -> VelocityFilter | None:
        """While there is any doubt."""
        return self._references[0].filter_at(step) if self.doubt else None

    def check(self, step: Step) -> None:
        """Call it once the tracks have been updated by a scan that has points."""
        world = self._tracker.best
        if world is not self._world:
            self._start_anew(world)
        if world and self._references:
            reference = self._references[0]
            self._check_view(step, world, reference)
            self._check_motion(step, world, reference)
            self._check_rivals(step, world, reference)
        if self._world and self._world.is_seen and not self.doubt:
            self._renew_reference(step, self._world)

    def covariance(self, step: Step, world: Track) -> Matrix3:
        """For the chance that the best track has left the world. With the separation d:

        in doubt:                 d d' + doubt^2 (the covariance of the inertial solution)
        mostly on one object:     (the information of the other points + I / min(|d|, 0.25 m/s)^2)^-1
        """
        if not self._references or world is not self._world:
            return ZERO
        reference, consensus = self._references[0], world.consensus
        if self.doubt:
            inertial = reference.velocity_at(step).covariance
            span = outer(reference.separation(step, world)).plus_scaled(inertial, self.doubt * self.doubt)
            return span if span.trace() < 3 * UNOBSERVED_VARIANCE else isotropic(UNOBSERVED_VARIANCE)
        if not (consensus and world.is_detected) or consensus.count < _LEAST_CROWD or _reads_no_motion(step, consensus):
            return ZERO
        if (others := information_without_object(consensus.associations)) is None:
            return ZERO
        unnoticed = min(reference.separation(step, world).norm(), _MOST_UNNOTICED)
        return (others + isotropic(1 / (unnoticed * unnoticed + TINY))).inverse()

    # Is the best track still on the world?

    def _check_view(self, step: Step, world: Track, reference: Reference) -> None:
        """The doubt grows while its points may be one object's, and ends when they are spread as the world's are."""
        consensus = world.consensus
        if not world.is_seen:
            reference.filter_at(step)  # before the IMU's samples are forgotten
            if world.is_lost and world.prediction.covariance.trace() > _LOST_SIGMA**2:
                self.doubt = 1.0
        if consensus is None or not world.is_detected:
            return
        if consensus.count >= _LEAST_CROWD and self._is_suspect(step, world, consensus, reference):
            self.doubt = min(self.doubt + step.evidence_time / _DOUBT_TIME, 1.0)
            return
        is_informative = consensus.count >= _LEAST_CROWD or not _is_narrow(world, world.latest_appearance)
        if self.doubt and (is_informative or _reads_no_motion(step, consensus)):
            is_clear = _is_clear(world, world.appearance, reference) and _is_clear(
                world, world.latest_appearance, reference
            )
            self.doubt = max(self.doubt - step.evidence_time / (_CLEARING_TIME if is_clear else _DOUBT_TIME), 0.0)
        self.saw_acceleration = self.saw_acceleration and self.in_doubt

    def _is_suspect(self, step: Step, world: Track, consensus: Consensus, reference: Reference) -> bool:
        seen = world.appearance
        is_narrow = _is_narrow(world, world.latest_appearance)
        # Once there is doubt, a view that is merely not narrow does not end it.
        is_unclear = self.in_doubt and not (_is_clear(world, seen, reference) or reference.is_spread_like_world(seen))
        if not (is_narrow or is_unclear):
            return False
        if reference.is_separated(step, world):
            return True
        # A radar and an IMU that both say that nothing moves bear each other out. Alone, it must see nothing else.
        if _reads_no_motion(step, consensus):
            return step.span is None and is_narrow and self._sees_an_object(step)
        return is_narrow or self._sees_an_object(step)

    def _check_motion(self, step: Step, world: Track, reference: Reference) -> None:
        """If the track leaves the inertial solution, either the floor accelerates or what the radar sees does."""
        if not (world.innovation and world.is_detected):
            return
        weight = step.evidence_time / DECORRELATION_TIME
        self._innovations.add(step.time, world.innovation, step.frame.rotation, weight)
        if step.span is None:
            self._check_jump(world, reference)
            return
        may_still_be_floor = self.saw_acceleration and step.time - reference.started_at < _DECISION_TIME
        if self.in_doubt and not may_still_be_floor:
            return
        is_clear = _is_clear(world, world.appearance, reference)
        if not (may_still_be_floor or self._disagrees_with_imu(step, world, reference, is_clear)):
            return
        noise = self._tracker.process_noise
        if is_clear or (world.appearance.fills_the_view and reference.is_spread_like_world(world.appearance)):
            is_floor = reference.imu_explains_separation(step, world) or (
                noise.floor_accelerates(step.time) and not self.in_doubt
            )
        else:
            is_floor = world.appearance.fills_the_view and reference.track_is_unchanged(step, world)
        if is_floor:
            if not noise.floor_accelerates(step.time):  # the filter has so far taken that acceleration for gravity
                world.filter = reference.filter_at(step).with_velocity(world.filter.imu_velocity)
                self._references = [reference]
            self.doubt, self.saw_acceleration = 0.0, False
        elif not self.in_doubt and reference.is_separated(step, world):
            self.doubt, self.saw_acceleration = 1.0, True
        if is_floor or is_clear:
            noise.let_floor_accelerate(step.time)

    def _check_jump(self, world: Track, reference: Reference) -> None:
        """On radar alone the prediction is so wide that the track can jump to an object which hides the world."""
        if self.in_doubt or world.consensus is None or self._innovations.squared_distance < _SUSPECT_GATE:
            return
        seen = world.latest_appearance
        has_shrunk = not (_is_clear(world, seen, reference) or reference.is_spread_like_world(seen))
        if has_shrunk and world.consensus.count >= _LEAST_CROWD and _is_clear(world, world.appearance, reference):
            self.doubt = 1.0

    def _disagrees_with_imu(self, step: Step, world: Track, reference: Reference, is_clear: bool) -> bool:
        """In a clear view the innovations are enough, unless the filter already allows for an accelerating floor."""
        if self._innovations.squared_distance > FUSION_GATE:
            return True
        if is_clear and not self._tracker.process_noise.floor_accelerates(step.time):
            return False
        gate = FUSION_GATE if is_clear or reference.imu_explains_separation(step, world) else _SUSPECT_GATE
        return reference.squared_distance(step, world) > gate

    # Has the world passed to another track?

    def _check_rivals(self, step: Step, world: Track, reference: Reference) -> None:
        for rival in self._tracker.tracks[1:]:
            if not (rival.is_confirmed and rival.is_seen):
                continue
            looks_like_world = _looks_like_world(step, rival, world, reference)
            self._note_object(step, rival, world, reference, looks_like_world)
            if world.is_lost:
                succeeds = self._replaces_lost_world(step, rival, world, looks_like_world)
            else:
                succeeds = self.doubt > 0 and self._is_static_remainder(step, rival, world, reference)
            if succeeds:
                self._hand_over(step, world, rival, reference)
                return

    def _note_object(
        self, step: Step, rival: Track, world: Track, reference: Reference, looks_like_world: bool
    ) -> None:
        model = step.frame.model
        gap = Innovation(rival.filter.expected(model), world.filter.expected(model))
        if gap.residual.squared_norm() < GATE * GATE * step.sensor.noise.floor:  # the object has stopped
            rival.object_evidence = ObjectEvidence()
        elif gap.squared_distance > FUSION_GATE:
            rival.object_evidence.is_distinct = rival.has_been_distinct = True
        world_is_seen = world.is_firmly_seen and not self.in_doubt
        is_clear = _is_clear(world, rival.appearance, reference)
        rival.object_evidence.add(rival.appearance, is_clear, looks_like_world, world_is_seen, step.evidence_time)
        if rival.object_evidence.is_object:
            self._object_at = step.time

    def _replaces_lost_world(self, step: Step, rival: Track, world: Track, looks_like_world: bool) -> bool:
        """The world may have jumped away from its prediction, as after a blow that the IMU has clipped.

        The longer ago that was, the longer a track that contradicts the IMU must have looked like the world.
        """
        evidence = rival.object_evidence
        if not evidence.is_distinct:
            return looks_like_world or not self._sees_an_object(step)
        trial = min(max((step.time - world.detected_at) / 2, _SHORTEST_TRIAL), _LONGEST_TRIAL)
        return not evidence.is_object and step.time - rival.started_at >= trial

    def _is_static_remainder(self, step: Step, rival: Track, world: Track, reference: Reference) -> bool:
        """Whether the rival is the static part of a consensus, whose other part has carried the best track off."""
        seen = rival.appearance
        is_wider = world.appearance.extent < NARROW * seen.extent and reference.reaches_as_far(seen)
        if reference.sides_with(step, rival, world):
            return is_wider or self.saw_acceleration
        if step.span is None and self.in_doubt and not rival.object_evidence.is_object_by_history:
            return is_wider and _is_clear(world, seen, reference)  # on radar alone, the reference soon says nothing
        return (
            is_wider and not rival.object_evidence.is_object and reference.squared_distance(step, rival) < FUSION_GATE
        )

    def _hand_over(self, step: Step, old: Track, new: Track, reference: Reference) -> None:
        """Any doubt stays, unless the new track looks like the world."""
        if step.span and reference.squared_distance(step, new) > FUSION_GATE:
            self._tracker.process_noise.let_floor_accelerate(step.time)
        looks_right = _looks_like_world(step, new, old, reference) or reference.is_spread_like_world(new.appearance)
        if looks_right or not self.doubt:
            self._start_anew(new)
        self._world, self._innovations, self.saw_acceleration = new, InnovationSum(), False
        self._tracker.hand_over(old, new)

    def _sees_an_object(self, step: Step) -> bool:
        return step.time - self._object_at < _OBJECT_MEMORY

    # The references

    def _start_anew(self, world: Track | None) -> None:
        self._world, self._references, self._innovations = world, [], InnovationSum()
        self.doubt, self.saw_acceleration = 0.0, False

    def _renew_reference(self, step: Step, world: Track) -> None:
        """One that has been held through a time of doubt is too old to keep."""
        age = step.time - self._references[-1].started_at if self._references else math.inf
        if age >= _RENEWAL_TIME:
            kept = self._references[-1:] if age < 2 * _RENEWAL_TIME else []
            self._references = [*kept, Reference(world, step.time, self._tracker.process_noise)]


def _reads_no_motion(step: Step, consensus: Consensus) -> bool:
    return consensus.velocity.squared_norm() < step.sensor.noise.floor


def _is_narrow(world: Track, seen: Appearance) -> bool:
    """Whether it has shrunk to what one object could give, for every radar."""
    limit = min(NARROW * world.world_score.widest_extent, CLEAR_EXTENT / 2)
    return max(seen.extent, world.extent_elsewhere) < limit and not seen.fills_the_view


def _is_clear(world: Track, seen: Appearance, reference: Reference) -> bool:
    return reference.is_clear_view(seen, world.world_score.widest_extent)


def _looks_like_world(step: Step, rival: Track, world: Track, reference: Reference) -> bool:
    seen = rival.appearance
    if seen.share > _LEAST_SHARE and _is_clear(world, seen, reference):
        return True
    return not world.is_firmly_seen and reference.is_same_view(seen) and reference.imu_explains_separation(step, rival)
