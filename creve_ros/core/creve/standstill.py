"""Telling a standstill: from points with zero Doppler, or from no points at all where clutter removal hides those."""

import math

import numpy as np

from creve_ros.core.creve.track import Track
from creve_ros.core.geometry import IDENTITY, norm, trace
from creve_ros.core.inertial.imu import QUIET_FORCE, ImuSpan
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Belief, Scan

_AT_ZERO = 0.9  # share of the static points that read zero at a standstill; the rest is noise
UNSEEN = Belief(np.zeros(3), 0.5**2 * IDENTITY)  # m/s: a standstill that only a quiet IMU vouches for


def is_still(radar: Radar, scan: Scan, track: Track) -> bool:
    """Whether the chosen points have zero Doppler and the IMU has nothing against it."""
    fit, zero = track.fit, radar.config.ransac.zero_threshold
    if fit.speed > max(zero, radar.noise.step / 6):
        return False
    static = fit.static & (np.abs(scan.closing) < zero)
    return bool(np.count_nonzero(static) >= max(_AT_ZERO * fit.inliers, 3))


def hidden(radar: Radar) -> Belief:
    """What an empty scan says, if the reason is that every point has rounded to zero."""
    return Belief(np.zeros(3), (radar.config.ransac.zero_threshold**2 / 3 + radar.step.value**2 / 24 + 1e-6) * IDENTITY)


def seems_at_rest(radar: Radar, track: Track, span: ImuSpan) -> bool:
    """Whether the prediction is a standstill that lasts, as far as a radar with clutter removal could tell.

    Such a radar's points vanish below half a step, and the last ones before that read too fast.
    """
    belief = track.filter.belief(radar.pose.observation)
    doubt = min(3 * math.sqrt(trace(belief.covariance)), math.sqrt(UNSEEN.covariance[0, 0]) / 2)
    slow = norm(belief.velocity) < radar.config.ransac.zero_threshold + radar.step.value / 2 + doubt
    return slow and track.filter.explains_by_gravity(span.mean()[:3], QUIET_FORCE)


def note_missing_points(radar: Radar, track: Track) -> None:
    """With clutter removal only the points above half a step are seen, and each can only argue for more speed.

    The missing ones argue for less. Together they settle on the slowest velocity that explains what was seen.
    """
    step = radar.step.value
    if step and not radar.step.saw_zero and norm(track.prediction.velocity) < step:
        track.take(radar, Belief(np.zeros(3), step**2 * IDENTITY))
