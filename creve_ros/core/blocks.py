"""Larger matrices, made of 3x3 blocks. Blocks that are zero cost nothing."""

from __future__ import annotations

from typing import final

from creve_ros.core.algebra import IDENTITY, ZERO, Matrix3


@final
class BlockMatrix:
    def __init__(self, rows: list[list[Matrix3]]) -> None:
        self.rows = rows

    @staticmethod
    def diagonal(blocks: list[Matrix3]) -> BlockMatrix:
        size = len(blocks)
        return BlockMatrix([[blocks[row] if row == column else ZERO for column in range(size)] for row in range(size)])

    def at(self, row: int, column: int) -> Matrix3:
        return self.rows[row][column]

    def with_block(self, index: int, block: Matrix3) -> BlockMatrix:
        """With another block at this place on the diagonal."""
        rows = [row.copy() for row in self.rows]
        rows[index][index] = block
        return BlockMatrix(rows)

    def with_independent_block(self, index: int, block: Matrix3) -> BlockMatrix:
        """The same for a covariance, with that part's correlations to all others removed."""
        result = self.with_block(index, block)
        for other in range(len(self.rows)):
            if other != index:
                result.rows[index][other] = result.rows[other][index] = ZERO
        return result

    def plus_scaled(self, other: BlockMatrix, factor: float) -> BlockMatrix:
        return BlockMatrix(
            [
                [a if b is ZERO else a.plus_scaled(b, factor) for a, b in zip(row, other_row)]
                for row, other_row in zip(self.rows, other.rows)
            ]
        )

    def __add__(self, other: BlockMatrix) -> BlockMatrix:
        return self.plus_scaled(other, 1.0)

    def __sub__(self, other: BlockMatrix) -> BlockMatrix:
        return self.plus_scaled(other, -1.0)

    def __matmul__(self, other: BlockMatrix) -> BlockMatrix:
        columns = len(other.rows[0])
        return BlockMatrix([[_product(row, other, column) for column in range(columns)] for row in self.rows])

    def transposed(self) -> BlockMatrix:
        columns = len(self.rows[0])
        return BlockMatrix([[_transposed(row[column]) for row in self.rows] for column in range(columns)])

    def transform(self, covariance: BlockMatrix) -> BlockMatrix:
        """M C M', exactly symmetric."""
        right, size = covariance @ self.transposed(), len(self.rows)
        rows = [[ZERO] * size for _ in range(size)]
        for row in range(size):
            rows[row][row] = _product(self.rows[row], right, row).symmetrised()
            for column in range(row + 1, size):
                rows[row][column] = block = _product(self.rows[row], right, column)
                rows[column][row] = _transposed(block)
        return BlockMatrix(rows)


def _transposed(block: Matrix3) -> Matrix3:
    return block if block is ZERO or block is IDENTITY else block.transposed()


def _product(row: list[Matrix3], right: BlockMatrix, column: int) -> Matrix3:
    total = ZERO
    for index, a in enumerate(row):
        b = right.rows[index][column]
        if a is not ZERO and b is not ZERO:
            term = b if a is IDENTITY else a if b is IDENTITY else a @ b
            total = term if total is ZERO else total + term
    return total
