"""Does Doppler wrap round? If so, its limit is the greatest value that the clouds hold."""

import math
from collections import deque

import numpy as np

from creve_ros.core.calibration.trials import CONFIRMED, MEMORY, Trials
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.ransac import find_alone
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.scan import Scan
from creve_ros.core.sequential import SIGNIFICANT
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import Name, Quantity, State, Verdicts

_LEAST_LIMIT = 0.3  # m/s: no radar's is lower
_EXPLAINED = 0.8  # share of the points in the consensus, above which unwrapping has nothing to add
_CLEAR_GAIN = 8.0  # nats of likelihood by which unwrapping must explain a scan better, for a full outcome
_PAUSE = 1.0  # s between two trials while none suggests wrapping
_LONGEST_REST = 30.0  # s between two while the IMU also shows that the world does not wrap
_EXCESS = 1.1  # times the limit: a value beyond this cannot have been wrapped


class WrappingTest:
    def __init__(self) -> None:
        self.wraps = Trials()  # unwrapping explains the scans better
        self._needed = Trials()  # the static world's Doppler wraps at the limit in use
        self._exceeds = Trials()  # Doppler goes beyond that limit
        self._greatest: deque[float] = deque(maxlen=MEMORY)  # m/s, of each scan in which it may have wrapped
        self._due = self._rests_until = -math.inf
        self._rest = _PAUSE
        self._rng = np.random.default_rng(0)

    @property
    def suspects(self) -> bool:
        return self.wraps.for_alternative > SIGNIFICANT / 4

    def add(
        self, scan: Scan, world: Consensus | None, as_predicted: bool, radar: Radar, calibration: Calibration
    ) -> Verdicts | None:
        """Returns None if the scan was not due for a trial. `as_predicted` says whether the IMU foresaw the world."""
        if scan.time < self._due or not len(scan):
            return None
        name, greatest = Name.DOPPLER_LIMIT, float(np.abs(scan.closing).max())
        limit = calibration.best(name)
        if limit:
            verdict = self._test_limit(scan, world, greatest, calibration)
        elif as_predicted and world and _fastest(world, scan) < _EXCESS * greatest and self._rests(scan.time):
            verdict = None
        else:
            verdict = self._test_for_wrapping(scan, world, greatest, radar)
        alert = self._exceeds.for_alternative > 0 if limit else self.wraps.for_alternative > 0
        self._due = scan.time + (0.0 if alert else _PAUSE)
        return {name: verdict} if verdict else {}

    def _rests(self, time: float) -> bool:
        """While the IMU follows a world that is too slow to wrap, the trials become ever rarer."""
        if time < self._rests_until or self.wraps.for_alternative:
            return not self.wraps.for_alternative
        self._rests_until, self._rest = time + self._rest, min(3 * self._rest, _LONGEST_REST)
        return False

    def _test_for_wrapping(self, scan: Scan, world: Consensus | None, greatest: float, radar: Radar) -> Quantity | None:
        """Fit the scan with and without unwrapping."""
        explained = world and world.inliers > _EXPLAINED * len(world.associations) and not self.wraps.for_alternative
        if explained or greatest < _LEAST_LIMIT or not np.median(np.abs(scan.closing)):
            return None
        self._greatest.append(greatest)
        limit = self._limit()
        plain, unwrapped = (self._fit(scan, radar, period, 2 * limit) for period in (0.0, 2 * limit))
        wraps = _fastest(unwrapped, scan) > limit
        gain = (unwrapped.log_likelihood_ratio - max(plain.log_likelihood_ratio, 0.0)) / _CLEAR_GAIN
        self.wraps.add(gain if wraps and gain > 0 else -0.5)
        if self.wraps.for_alternative >= CONFIRMED:
            self.wraps = Trials()
            return Quantity(State.VERIFIED, round(limit, 3))
        return Quantity(State.CANDIDATE) if self.wraps.for_alternative >= SIGNIFICANT else None

    def _test_limit(
        self, scan: Scan, world: Consensus | None, greatest: float, calibration: Calibration
    ) -> Quantity | None:
        """A limit is verified by a consensus that needs it, and contradicted by values beyond it."""
        name = Name.DOPPLER_LIMIT
        limit, fitted = calibration.best(name), calibration.differs_from_given(name)
        self._exceeds.add(1.0 if greatest > _EXCESS * limit else -1.0)
        if self._exceeds.for_alternative >= SIGNIFICANT:
            if not fitted:
                problem = f"Doppler reaches {greatest:.2f} m/s, beyond the given limit of {limit:g}"
                fix = "set radar.max_doppler to the radar's true limit, or to 0"
                return Quantity(State.SUSPECT, fault=Fault("limit exceeded", problem, fix, Remedy.NONE))
            self._exceeds, self._needed = Trials(), Trials()
            self._greatest.clear()
            return Quantity(State.GIVEN, calibration.given[name])
        if world and greatest <= _EXCESS * limit and _fastest(world, scan) > limit:
            self._needed.add(1.0)
            self._greatest.append(greatest)
            if fitted or self._needed.for_alternative >= SIGNIFICANT:
                return Quantity(State.VERIFIED, max(round(self._limit(), 3), limit) if fitted else limit)
        return None

    def _fit(self, scan: Scan, radar: Radar, period: float, clutter_span: float) -> Consensus:
        detections = radar.sensor.detect(scan, 0.0, period, 0.0)
        detections.clutter_span = clutter_span  # the same for both fits, so that their likelihoods compare
        return find_alone(detections, radar.sensor, self._rng)

    def _limit(self) -> float:
        """The second greatest, so that one wild value does not decide."""
        return sorted(self._greatest)[-2:][0]


def _fastest(world: Consensus, scan: Scan) -> float:
    """The greatest Doppler that a static point would have in any of the scan's directions."""
    return float(np.abs(world.velocity.to_array() @ scan.rays).max())
