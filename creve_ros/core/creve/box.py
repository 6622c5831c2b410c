"""The paper's box-constrained least squares (its equation 3)."""

import numpy as np
import osqp
from scipy import sparse

from creve_ros.core.types import Array

_SOLVED = (osqp.SolverStatus.OSQP_SOLVED, osqp.SolverStatus.OSQP_SOLVED_INACCURATE)
_POLISH_STEPS = 6
_UPPER = ([0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2])  # the upper triangle, column by column


class BoxSolver:
    """Minimises v'Pv/2 - b'v inside a box. OSQP is set up once and updated for each solve."""

    def __init__(self, max_iterations: int = 4000) -> None:
        self.failures = 0
        self._osqp = osqp.OSQP()
        self._osqp.setup(
            P=sparse.csc_matrix(np.triu(np.ones((3, 3)) + np.eye(3))),
            q=np.zeros(3),
            A=sparse.identity(3, format="csc"),
            l=-np.ones(3),
            u=np.ones(3),
            eps_abs=1e-9,
            eps_rel=1e-9,
            max_iter=max_iterations,
            scaling=0,  # `solve` scales each problem itself
            verbose=False,
        )

    def solve(self, normal: Array, rhs: Array, lower: Array, upper: Array) -> Array:
        """The constrained minimum. A failed solve is counted, and gives the best point in the box that was reached."""
        centre, scale = (lower + upper) / 2, 1 / np.sqrt(normal.diagonal())
        half = (upper - lower) / 2 / scale
        matrix, gradient = normal * scale * scale[:, None], (normal @ centre - rhs) * scale
        self._osqp.update(Px=matrix[_UPPER], q=gradient, l=-half, u=half)
        result = self._osqp.solve(raise_error=False)
        x = _polish(matrix, gradient, half, np.nan_to_num(result.x))
        if x is None or result.info.status_val not in _SOLVED:
            self.failures += 1
            self._osqp.warm_start(np.zeros(3), np.zeros(3))
        return np.clip(centre + scale * (np.nan_to_num(result.x) if x is None else x), lower, upper)


def _polish(matrix: Array, gradient: Array, half: Array, x: Array) -> Array | None:
    """Make OSQP's answer exact, or return None if it is not next to the optimum.

    OSQP stops on small residuals, which with poor geometry still leave the weak direction off. From its answer, the
    face of the box that holds the optimum is at most a few active-set steps away.
    """
    x = np.clip(x, -half, half)
    free = np.abs(x) < half * (1 - 1e-6)
    x = np.where(free, x, np.copysign(half, x))
    for _ in range(_POLISH_STEPS):
        step = np.zeros(3)
        step[free] = np.linalg.lstsq(matrix[free][:, free], -(matrix @ x + gradient)[free], rcond=1e-15)[0]
        room = np.divide(np.copysign(half, step) - x, step, out=np.full(3, np.inf), where=step != 0)
        if room.min() < 1:
            x, free[room.argmin()] = x + room.min() * step, False
            continue
        x = x + step
        inward = np.where(free | (half == 0), 0.0, (matrix @ x + gradient) * np.sign(x))
        if inward.max() <= 1e-14 * (1 + np.abs(gradient).max()):
            return x
        free[inward.argmax()] = True
    return None
