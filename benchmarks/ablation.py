"""What each departure from the paper is worth: `creve` with that one taken out, on simulated scenes, as Markdown."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from creve_ros.config import Config
from creve_ros.core.creve import consensus, lock, tracker
from creve_ros.core.creve import method as creve
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.estimator import Estimator
from creve_ros.core.geometry import IDENTITY, Mounting
from creve_ros.core.inertial import filter as velocity_filter
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.imu import ImuSpan
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.types import Belief
from creve_ros.offline.simulator.scenario import SCENARIOS, Scenario, Spell
from creve_ros.offline.simulator.sensors import ImuReading, readings

SEEDS = range(6)
SCENES = {
    "crowd": SCENARIOS["crowd"],
    "wide mover": Scenario(10, moves_from=-10, spells=(Spell("mover", 2, 9, width_deg=40),)),
    "slow escort": Scenario(10, speed=0.3, moves_from=-10, spells=(Spell("escort", 2, 9, 0.75, 15),)),
    "after a bad start": Scenario(8, moves_from=-10, spells=(Spell("mover", 0, 3, 0.85, 40),)),
    "sparse": replace(SCENARIOS["sparse"], duration=12),
    "car": replace(SCENARIOS["car"], duration=16),
}
SCORED_FROM = {"after a bad start": 4.0}
_INTEGRATE, _JUDGE, _INIT = ImuSpan.integrate, lock.Lock.judge, VelocityFilter.__init__


def majority(self: Consensus, scan: Any, prediction: Belief, aided: bool) -> Any:
    return self.search(scan, Belief(prediction.velocity, 100 * IDENTITY), prediction.velocity)


def majority_anyway(self: Consensus, intruder: Any, scan: Any, prediction: Belief) -> Any:
    return majority(self, scan, prediction, aided=True)


def no_turn(self: ImuSpan, bias: Any) -> Any:
    return IDENTITY, _INTEGRATE(self, bias)[1]


def no_lever_arm(self: VelocityFilter, noise: Any, mounting: Mounting) -> None:
    _INIT(self, noise, Mounting(mounting.rotation, np.zeros(3)))


def never_switch(self: lock.Lock, scan: Any, tracked: Any, trust_imu: bool) -> lock.Verdict:
    was_locked, verdict = self.locked, _JUDGE(self, scan, tracked, trust_imu)
    return lock.Verdict(intruder=verdict.intruder) if was_locked else verdict


def keep_intruder(self: Consensus, intruder: Any, scan: Any, prediction: Belief) -> Any:
    return self.refine(scan, prediction, prediction)


REMOVALS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "nothing": nullcontext,
    "1. the prediction chooses": lambda: patch.multiple(Consensus, choose=majority, without=majority_anyway),
    "2. the frame's turn": lambda: patch.object(ImuSpan, "integrate", no_turn),
    "2. the lever arm": lambda: patch.object(VelocityFilter, "__init__", no_lever_arm),
    "3. the filter's biases": lambda: patch.multiple(
        velocity_filter, _START_SIGMAS=(2.5, 0.5, 1e-6, 1e-6), _WALKS=(0.01, 0, 0)
    ),
    "4. each point's own noise": lambda: patch.object(
        PointNoise, "variance", lambda self, across: np.full(across.shape[1], self.step**2 / 12 + 0.05**2)
    ),
    "5. giving up a wrong state": lambda: patch.object(lock.Lock, "judge", never_switch),
    "6. the cap on a cell": lambda: patch.object(consensus, "_CELL_VOTES", 1e6),
    "6. setting known movers aside": lambda: patch.multiple(
        Consensus, without=keep_intruder, _trust=lambda *_: None, _is_surplus=lambda *_: False
    ),
    "7. the bins of a coarse step": lambda: patch.object(tracker, "COARSE_STEP", np.inf),
    "8. filling in weak axes": lambda: patch.object(creve, "_filled_in", lambda measured, _: measured),
}


def squared_errors(scenario: Scenario, start: float) -> list[list[float]]:
    """Of the twist and of the fused twist. A scan without an estimate keeps the one before it."""
    estimator, last, errors = Estimator(Config.from_parameters(scenario.parameters())), np.zeros((2, 3)), []
    for reading in readings(scenario):
        if isinstance(reading, ImuReading):
            estimator.add_imu(reading.time, reading.acceleration, reading.angular_velocity)
            continue
        estimate = estimator.add_scan(reading.time, reading.points, reading.doppler)
        last = np.array([estimate.velocity, estimate.fused_velocity]) if estimate.valid else last
        if reading.time >= start:
            errors.append(((last - reading.true_velocity) ** 2).sum(1).tolist())
    return errors


def main() -> None:
    print(f"| taken out | {' | '.join(SCENES)} |\n|---{'|---' * len(SCENES)}|")
    for removed, removal in REMOVALS.items():
        cells = []
        for name, scene in SCENES.items():
            with removal():
                errors = [squared_errors(replace(scene, seed=seed), SCORED_FROM.get(name, 0.5)) for seed in SEEDS]
            cells.append("{:.3f} / {:.3f}".format(*np.sqrt(np.vstack(errors).mean(0))))
        print(f"| {removed} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
