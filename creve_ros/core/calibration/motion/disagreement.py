"""What the user is told while radar and IMU disagree, and no cause is known: what was seen."""

import math

import numpy as np

from creve_ros.core.algebra import TINY
from creve_ros.core.calibration.advice import DISAGREE
from creve_ros.core.calibration.motion.log import MotionWindow
from creve_ros.core.calibration.motion.second_differences import second_differences
from creve_ros.core.calibration.motion.unknowns import Setup
from creve_ros.core.setup.fault import Fault, Remedy

_PROBLEM = "radar and IMU disagree, and no single cause explains it so far"
_FIX = (
    "keep moving, so that the cause can be found. If it is not, check that both are fixed to the same rigid body, "
    "that their clocks are within 2 s of each other, and that the IMU reads SI units in right-handed axes"
)
_HARDLY_SEEN = 5.0  # times the radar's changes of velocity that the IMU feels


def disagreement(window: MotionWindow | None, setup: Setup) -> Fault:
    sentences = [_PROBLEM]
    if window and (signal := second_differences(window, setup)).times.size:
        radar, imu = (float(np.linalg.norm(part)) + TINY for part in (signal.radar, signal.imu))
        angle = math.degrees(math.acos(np.clip(np.sum(signal.radar * signal.imu) / (radar * imu), -1, 1)))
        force, rate = (np.linalg.norm(window.imu[:, part], axis=1) for part in (slice(1, 4), slice(4, 7)))
        sentences.append(
            f"The IMU feels {imu / radar:.2g} times the changes of velocity that the radar sees, at {angle:.0f} "
            f"degrees to them, and reads {np.median(force):.1f} m/s^2 and up to {rate.max():.2g} rad/s"
        )
        if imu > _HARDLY_SEEN * radar:
            sentences.append("Doppler may be compensated for the robot's own motion")
    return Fault(DISAGREE, ". ".join(sentences), _FIX, Remedy.IMU_IGNORED)
