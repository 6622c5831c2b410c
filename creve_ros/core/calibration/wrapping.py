"""Does Doppler wrap round although no limit is set? If so, the limit is the greatest value that the clouds hold."""

import copy

import numpy as np

from creve_ros.core.creve import consensus
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Scan

_LEAST_LIMIT = 0.3  # m/s: no radar's is lower
_EXPLAINED = 0.8  # share of the points
_MOST_GAIN, _TOLL, _PROOF = 8.0, 1.0, 25.0  # nats: that one scan can add, that each must pay, and that settle it


class Wrapping:
    def __init__(self) -> None:
        self.limit = 0.0
        self.suspicion = 0.0  # nats, summed as long as they stay positive
        self._rng = np.random.default_rng(0)

    @property
    def proven(self) -> bool:
        return self.suspicion >= _PROOF

    @property
    def advice(self) -> tuple[str, str]:
        """The problem and its fix."""
        return "Doppler wraps round", f"set radar.max_doppler to the radar's own limit, which is about {self.limit:.2f}"

    def note(self, scan: Scan) -> None:
        self.limit = max(self.limit, float(np.abs(scan.closing).max()))

    def test(self, radar: Radar, scan: Scan, world: consensus.Fit | None) -> None:
        """Seek the scan's best consensus with and without unwrapping, unless the world's explains it well enough."""
        explained = world and world.inliers > _EXPLAINED * world.table.shape[1] and not self.suspicion
        if self.limit < _LEAST_LIMIT or explained or not np.median(np.abs(scan.closing)):
            return
        unwrapping, fits = copy.copy(radar), []
        unwrapping.period = 2 * self.limit
        for trial in (radar, unwrapping):
            survey = radar.surveyor.survey(scan, trial.period, 0.0)._replace(span=unwrapping.period)
            nothing, anything = np.zeros(len(survey.scan)), consensus.ignorance(trial, survey)
            fits.append(consensus.find(trial, survey, nothing, survey.points[4], self._rng, anything))
        plain, unwrapped = fits
        wraps = np.abs(unwrapped.velocity @ survey.scan.rays - survey.scan.closing)[unwrapped.static] > self.limit
        gain = unwrapped.evidence - max(plain.evidence, 0.0) if wraps.any() else 0.0
        self.suspicion = max(self.suspicion + min(max(gain, -_MOST_GAIN), _MOST_GAIN) - _TOLL, 0.0)
