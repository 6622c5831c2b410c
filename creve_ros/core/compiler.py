"""The hints that the source gives to its compiler, mypyc. They change the speed and nothing else.

`@mypyc_attr(acyclic=True)` marks a class whose objects never refer back to themselves, so that the garbage collector
need not track them. With `free_list_len=1`, the memory of a short-lived object is used again for the next one.
`i64` is an integer that need not be checked for overflow.
"""

from typing import TYPE_CHECKING

__all__ = ["i64", "mypyc_attr"]

if TYPE_CHECKING:
    from mypy_extensions import i64, mypyc_attr
else:
    i64 = int

    def mypyc_attr(**hints):
        return lambda cls: cls
