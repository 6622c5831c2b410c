"""What the residuals of a scan's static points say of the radar's noise. The arrays are as in `points`."""

from creve_ros.core.kernels import Array, algebra


def score(points: Array, table: Array, belief: Array, slopes: Array, rays: Array) -> float:
    """Add the likelihood's slope to each variance to `slopes`, and the static rays' outer products to `rays`.

    Returns how many points' worth that is.
    """
    total, x, y, z = 0.0, belief[3, 0], belief[3, 1], belief[3, 2]
    for i in range(points.shape[1]):
        u, v, w, weight = points[0, i], points[1, i], points[2, i], table[2, i]
        along = u * x + v * y + w * z
        a, b, c = x - along * u, y - along * v, z - along * w
        # The fit has taken a share of each point's error out of its residual.
        leverage = min(algebra.quadratic(belief, u, v, w) / table[1, i], 1.0)
        excess = weight / table[1, i] * (table[6, i] - 1 + leverage)
        slopes[0] += excess
        slopes[1] += excess * a * a
        slopes[2] += excess * b * b
        slopes[3] += excess * c * c
        slopes[4] += excess * points[7, i]
        algebra.add_outer(rays, weight, u, v, w)
        total += weight
    rays[1, 0], rays[2, 0], rays[2, 1] = rays[0, 1], rays[0, 2], rays[1, 2]
    return total
