from creve_ros.core.algebra import Vector3
from creve_ros.core.radar.detections import Association, Detection
from creve_ros.core.radar.wrapped_points import WrappedPoints


def test_a_verdict_that_was_barely_reached_outlasts_a_fast_drive_but_not_for_ever():
    point = Association(Detection(Vector3(1.0, 0.0, 0.0), 5.0, -1.0, 0.0), other_density=5.0)
    point.variance, wrapped = 0.05**2, WrappedPoints()
    for _ in range(7):
        assert not wrapped.are_misplaced
        wrapped.learn([point], Vector3(6.0, 0.0, 0.0), 8.0)
    wrapped.forget(120.0)
    assert wrapped.are_misplaced
    wrapped.forget(600.0)
    assert not wrapped.are_misplaced
