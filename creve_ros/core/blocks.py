"""Larger matrices, made of 3x3 blocks. A block that is `ZERO` or `IDENTITY` costs nothing in a product."""

from __future__ import annotations

from typing import final

from creve_ros.core.algebra import IDENTITY, ZERO, Matrix3
from creve_ros.core.compiler import i64, mypyc_attr


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class BlockMatrix:
    """The `add_*` methods change it in place, and so are only for a matrix that has not been handed on yet."""

    def __init__(self, columns: i64, blocks: list[Matrix3]) -> None:
        self.rows: i64 = len(blocks) // columns
        self.columns = columns
        self._blocks = blocks  # row by row

    @staticmethod
    def zeros(rows: i64, columns: i64) -> BlockMatrix:
        return BlockMatrix(columns, [ZERO] * (rows * columns))

    @staticmethod
    def diagonal(blocks: list[Matrix3]) -> BlockMatrix:
        result = BlockMatrix.zeros(len(blocks), len(blocks))
        for index, block in enumerate(blocks):
            result._set(index, index, block)
        return result

    @staticmethod
    def identity_below(size: i64, first_rows: list[Matrix3]) -> BlockMatrix:
        """A square matrix that begins with these rows, and goes on as the identity does."""
        result = BlockMatrix(size, first_rows + [ZERO] * (size * size - len(first_rows)))
        for index in range(len(first_rows) // size, size):
            result._set(index, index, IDENTITY)
        return result

    def at(self, row: i64, column: i64) -> Matrix3:
        return self._blocks[row * self.columns + column]

    def with_block(self, index: i64, block: Matrix3) -> BlockMatrix:
        """With another block at this place on the diagonal."""
        result = BlockMatrix(self.columns, self._blocks.copy())
        result._set(index, index, block)
        return result

    def with_independent_block(self, index: i64, block: Matrix3) -> BlockMatrix:
        """The same for a covariance, with that part's correlations to all others removed."""
        result = self.with_block(index, block)
        for other in range(self.rows):
            if other != index:
                result._set(index, other, ZERO)
                result._set(other, index, ZERO)
        return result

    def plus_scaled(self, other: BlockMatrix, factor: float) -> BlockMatrix:
        result = BlockMatrix(self.columns, self._blocks.copy())
        result.add_scaled(other, factor)
        return result

    def add_scaled(self, other: BlockMatrix, factor: float) -> None:
        for index, block in enumerate(other._blocks):
            if block is not ZERO:
                self._blocks[index] = self._blocks[index].plus_scaled(block, factor)

    def __sub__(self, other: BlockMatrix) -> BlockMatrix:
        return self.plus_scaled(other, -1.0)

    def premultiplied(self, matrix: Matrix3) -> BlockMatrix:
        """Each block B becomes  matrix B."""
        return BlockMatrix(self.columns, [ZERO if block is ZERO else matrix @ block for block in self._blocks])

    def times_transposed(self, other: BlockMatrix) -> BlockMatrix:
        """M N'"""
        result = BlockMatrix.zeros(self.rows, other.rows)
        for row in range(self.rows):
            for column in range(other.rows):
                result._set(row, column, self._row_times_row(row, other, column))
        return result

    def transform(self, covariance: BlockMatrix) -> BlockMatrix:
        """M C M' for a symmetric C. The result is exactly symmetric."""
        left, result = self.times_transposed(covariance), BlockMatrix.zeros(self.rows, self.rows)
        for row in range(self.rows):
            for column in range(row, self.rows):
                block = left._row_times_row(row, self, column)
                if block is not ZERO:
                    result._set(row, column, block)
                    result._set(column, row, block.symmetrised() if row == column else block.transposed())
        return result

    def _set(self, row: i64, column: i64, block: Matrix3) -> None:
        self._blocks[row * self.columns + column] = block

    def _row_times_row(self, row: i64, other: BlockMatrix, other_row: i64) -> Matrix3:
        """The sum of A B' over the blocks A of this matrix's row and B of the other's."""
        total, start, other_start = ZERO, row * self.columns, other_row * self.columns
        for column in range(self.columns):
            a = self._blocks[start + column]
            b = ZERO if a is ZERO else other._blocks[other_start + column]
            if b is not ZERO:
                total = a if b is IDENTITY and total is ZERO else total.plus_product(a, b)
        return total
