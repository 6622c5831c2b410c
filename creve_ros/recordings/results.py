"""The rows of the result files: a CSV of the velocities, and a trajectory in the TUM format."""

import re
from collections.abc import Iterable

import numpy as np

from creve_ros.pipeline.outputs import ScanOutput
from creve_ros.pipeline.stamps import format_stamp

CSV_HEADER = (
    "stamp,vx,vy,vz,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz,"
    "fused_vx,fused_vy,fused_vz,status,points,inliers,compute_us,radar,wheel_slip"
)
# The covariance keeps every digit: rounding could cost one with an unobserved axis its definiteness.
_NUMBERS = ",".join(["%.9f"] * 3 + ["%r"] * 6 + ["%.9f"] * 3)
# What would end a cell, and what a spreadsheet takes for the start of a formula.
_UNSAFE = re.compile(r'[\s,;"\x00-\x1f\x7f]|^[=+@-]')


def csv_row(output: ScanOutput) -> str:
    estimate, numbers, counts = output.estimate, "," * 11, "0,0"
    if estimate:
        counts = f"{np.count_nonzero(estimate.used)},{np.count_nonzero(estimate.static)}"
    if estimate := output.valid_estimate:
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = estimate.covariance.tolist()
        numbers = _NUMBERS % (*estimate.velocity.tolist(), xx, xy, xz, yy, yz, zz, *estimate.fused_velocity.tolist())
    cost, radar = output.compute_seconds * 1e6, _UNSAFE.sub("_", output.radar)
    slip = int(bool(output.wheel_slip))
    return f"{format_stamp(output.stamp)},{numbers},{output.status},{counts},{cost:.0f},{radar},{slip}"


def tum_row(stamp: int, pose: Iterable[float]) -> str:
    """`pose` is x y z qx qy qz qw."""
    return " ".join([format_stamp(stamp), *(f"{value:.7f}" for value in pose)])
