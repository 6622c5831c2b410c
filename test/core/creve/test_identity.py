"""Which track is the world, by its history."""

from creve_ros import Config
from creve_ros.core.algebra import Gaussian, Vector3, isotropic, zero_vector
from creve_ros.core.creve.appearance import Appearance
from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.creve.identity import ObjectEvidence, WorldScore
from creve_ros.core.creve.method import Creve
from creve_ros.core.creve.reference import Reference
from creve_ros.core.creve.step import Step
from creve_ros.core.creve.track import Track
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.core.radar.radar import Radar
from creve_ros.core.sequential import SIGNIFICANT
from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.sensors import radar_readings

WIDE, SMALL = Appearance(1.8, 0.3, 0.35, 7.0, 0.8), Appearance(0.2, 0.06, 0.05, 2.0, 0.8)
CROWDED = Appearance(1.8, 0.3, 0.35, 7.0, 0.2)


def scored(*stretches):
    """Each is an extent, its seconds, and whether the track is the undisputed world in them."""
    score = WorldScore()
    for extent, seconds, is_world in stretches:
        for _ in range(round(10 * seconds)):
            score.add(extent, 0.1, is_world)
    return score.value


def marked(*stretches):
    """Each is an appearance, its seconds, and whether the world is seen in them."""
    evidence = ObjectEvidence()
    evidence.is_distinct = True
    for seen, seconds, world_is_seen in stretches:
        for _ in range(round(10 * seconds)):
            evidence.add(seen, seen is not SMALL, seen is WIDE, world_is_seen, 0.1)
    return evidence.is_object


def test_a_newcomer_does_not_displace_a_world_of_long_standing_by_being_a_little_wider():
    assert scored((1.5, 20, True), (1.0, 60, True)) > scored((1.8, 60, False)) + SIGNIFICANT / 2


def test_a_wrong_start_on_one_object_earns_nothing_however_long_it_lasts():
    assert scored((1.5, 1, False)) > scored((0.25, 300, True)) + SIGNIFICANT


def test_a_world_that_has_gone_is_forgotten_in_the_end():
    lorry = scored((0.5, 10, False))
    assert scored((1.5, 20, True), (0.0, 30, False)) > lorry + SIGNIFICANT
    assert scored((1.5, 20, True), (0.0, 300, False)) < lorry


def test_what_was_seen_beside_the_world_stays_an_object_for_a_while_after_the_world_is_lost():
    assert not marked((WIDE, 1, False))
    assert marked((WIDE, 3, True), (WIDE, 20, False))
    assert not marked((WIDE, 3, True), (WIDE, 30, False))


def test_an_object_whose_track_has_gained_the_worlds_points_is_one_no_longer():
    assert marked((SMALL, 10, True), (SMALL, 2, False))
    assert not marked((SMALL, 10, True), (WIDE, 2, False))


def test_a_wide_track_is_an_object_only_for_as_long_as_a_crowd_outnumbers_it():
    assert marked((CROWDED, 3, False))
    assert not marked((CROWDED, 3, False), (WIDE, 0.1, False))


def parked():
    radar, imu = Radar(Config()), ImuBuffer()
    method = Creve(Config(), imu, BoxSolver())
    for scan in radar_readings(Scenario(duration=4, speed=0)):
        method.solve(radar, radar.admit(scan.time, scan.points, scan.doppler, None)[0], False)
    return method, radar, imu


def test_a_reference_that_has_grown_old_takes_no_side():
    method, radar, imu = parked()
    world, soon, late = method.tracker.best, *(Step(radar, time, 0.1, imu, False, 1.0) for time in (4.1, 30.0))
    moving = Gaussian(Vector3(1.0, 0.0, 0.0), isotropic(0.01))
    other = Track(world.filter.restarted(radar.frame, moving, False), moving, soon)
    reference = Reference(world, 4.0, method.tracker.process_noise)
    assert reference.sides_with(soon, world, other)
    assert not reference.sides_with(soon, other, world)
    assert not reference.sides_with(late, world, other)


def test_a_standstill_that_overrules_the_worlds_filter_keeps_its_track_for_the_monitor():
    method, radar, imu = parked()
    world, zero = method.tracker.best, Gaussian(zero_vector(), isotropic(0.01))
    assert method.tracker.reset(Step(radar, 4.0, 0.1, imu, False, 1.0), zero) is world
    assert world.world_score.is_established
