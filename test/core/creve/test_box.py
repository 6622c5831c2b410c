import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from creve_ros.core.creve.box import BoxSolver

SOLVER = BoxSolver()  # one for all problems, as in the estimator


@settings(max_examples=400)
@given(
    seed=st.integers(0, 2**32 - 1),
    count=st.integers(3, 200),
    spread=st.tuples(*[st.sampled_from([1.0, 0.3, 0.03, 3e-3, 3e-4])] * 2),
    width=st.sampled_from([0.01, 0.1, 1.0, 5.0]),
    turned=st.booleans(),
)
def test_the_solution_is_scipys_bvls_even_when_the_rays_hardly_spread(seed, count, spread, width, turned):
    rng = np.random.default_rng(seed)
    rays = np.column_stack([np.ones(count), rng.normal(0, spread, (count, 2))])
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    if turned:
        rays = rays @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    velocity = rng.normal(0, 3, 3)
    closing = rays @ velocity + rng.normal(0, 0.05, count)
    centre, half = velocity + rng.normal(0, width, 3), width * rng.uniform(0.2, 1, 3)

    expected = lsq_linear(rays, closing, (centre - half, centre + half), method="bvls", tol=1e-15, max_iter=50).x
    failures = SOLVER.failures
    found = SOLVER.solve(rays.T @ rays, rays.T @ closing, centre - half, centre + half)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5)
    assert SOLVER.failures == failures or min(spread) < 0.3 or count < 10  # OSQP alone manages any decent scan


def test_a_box_of_no_width_gives_its_centre():
    centre = np.array([1.0, -2.0, 0.5])
    np.testing.assert_allclose(BoxSolver().solve(np.eye(3), np.zeros(3), centre, centre), centre)


def test_a_failed_solve_is_counted_and_still_gives_an_answer():
    solver = BoxSolver(max_iterations=1)
    found = solver.solve(np.eye(3), np.array([3, 0.5, -3]), -np.ones(3), np.ones(3))
    np.testing.assert_allclose(found, [1, 0.5, -1], atol=1e-8)
    assert solver.failures == 1
