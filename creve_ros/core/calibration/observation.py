"""One scan as self-calibration sees it."""

from typing import Any, final

from creve_ros.core.algebra import GATE
from creve_ros.core.creve.appearance import CLEAR_EXTENT
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.method import Outcome
from creve_ros.core.creve.ransac import find_alone
from creve_ros.core.inertial.activity import Activity, activity
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.scan import Scan
from creve_ros.core.sequential import SIGNIFICANT
from creve_ros.core.types import Array, Doubt, Status


@final
class Observation:
    """The scan, and what the estimator has made of it."""

    def __init__(self, points: Array, doppler: Array, scan: Scan, outcome: Outcome) -> None:
        self.points = points  # (n, 3), as they came
        self.doppler = doppler
        self.scan = scan  # those that passed the gate, read by the calibration in use
        self.outcome = outcome
        self.world: Consensus | None = outcome.world  # the static world's consensus

    @property
    def is_as_predicted(self) -> bool:
        """By the IMU. While the floor seems to accelerate, the prediction is so wide that it is always met."""
        outcome, world = self.outcome, self.world
        is_near = world is not None and world is outcome.world and world.squared_distance < GATE**2
        return is_near and outcome.was_predicted and outcome.doubt is not Doubt.FLOOR

    @property
    def has_lost_world(self) -> bool:
        """Whether the IMU's prediction has found no world in it."""
        return self.outcome.inertial is not None and self.outcome.solution.status in (Status.PREDICTED, Status.REJECTED)

    def find_world_again(self, radar: Radar, imu: ImuBuffer, trusts_prediction: bool, rng: Any) -> None:
        """Unless the IMU has predicted the world, the set-up may be at fault. Then it is found from this scan alone.

        What the tracker takes for a moving object is left out. But under a wrong set-up it takes the world for one,
        and that shows as a wide view while the IMU feels motion.
        """
        outcome = self.outcome
        if (
            outcome.inertial is None
            or not len(self.scan)
            or (outcome.was_predicted and self.world and trusts_prediction)
        ):
            return
        if outcome.shows_an_object and activity(imu, radar.time) is not Activity.LIVELY:
            return
        alone = find_alone(radar.sensor.detect(self.scan, 0.0, radar.period, 0.0), radar.sensor, rng)
        is_wide_enough = alone.appearance.extent > CLEAR_EXTENT or not outcome.shows_an_object
        if alone.log_likelihood_ratio > SIGNIFICANT and is_wide_enough:
            self.world = alone
