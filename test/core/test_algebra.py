"""The written-out algebra against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from creve_ros.core.algebra import IDENTITY, ZERO, Matrix3, Vector3, rotation_by
from creve_ros.core.blocks import BlockMatrix

seeds = pytest.mark.parametrize("seed", range(5))


def as_blocks(array):
    blocks = [block for row in np.vsplit(array, len(array) // 3) for block in np.hsplit(row, array.shape[1] // 3)]
    shared = [ZERO if not b.any() else IDENTITY if (b == np.eye(3)).all() else Matrix3.of(b) for b in blocks]
    return BlockMatrix(array.shape[1] // 3, shared)


def as_array(matrix):
    return np.block([[matrix.at(r, c).to_array() for c in range(matrix.columns)] for r in range(matrix.rows)])


@seeds
def test_matrices(seed):
    rng = np.random.default_rng(seed)
    (a, b), v = rng.normal(size=(2, 3, 3)), rng.normal(size=3)
    covariance = Matrix3.of(b @ b.T)
    assert_allclose((Matrix3.of(a) @ Matrix3.of(b)).to_array(), a @ b)
    assert_allclose(Matrix3.of(a).transform(covariance).to_array(), a @ b @ b.T @ a.T)
    assert_allclose(covariance.inverse().to_array(), np.linalg.inv(b @ b.T), rtol=1e-6)
    assert_allclose(covariance.determinant(), np.linalg.det(b) ** 2, rtol=1e-6)
    assert_allclose(covariance.quadratic(Vector3.of(v)), v @ b @ b.T @ v)


@pytest.mark.parametrize("angle", [0.0, 1e-3, 0.099, 0.101, 3.0])
def test_rotations(angle):
    turn = angle * np.array([2, -3, 6]) / 7
    assert_allclose(rotation_by(Vector3.of(turn)).to_array(), Rotation.from_rotvec(turn).as_matrix(), atol=1e-7)


@seeds
def test_block_matrices_with_zero_and_identity_blocks(seed):
    rng = np.random.default_rng(seed)
    matrix, root = rng.normal(size=(9, 12)), rng.normal(size=(12, 12))
    matrix[3:6, :6], matrix[6:, :], matrix[6:, 9:] = 0, 0, np.eye(3)
    blocks, covariance = as_blocks(matrix), as_blocks(root @ root.T)
    assert_allclose(as_array(covariance.times_transposed(blocks)), root @ root.T @ matrix.T)
    transformed = as_array(blocks.transform(covariance))
    assert_allclose(transformed, matrix @ root @ root.T @ matrix.T)
    assert (transformed == transformed.T).all()
    assert not ZERO.to_array().any()
