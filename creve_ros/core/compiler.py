"""The one hint that the source gives to its compiler, mypyc. It changes the speed and nothing else.

`@mypyc_attr(acyclic=True)` marks a class whose objects never refer back to themselves, so that the garbage collector
need not track them. With `free_list_len=1`, the memory of a short-lived object is used again for the next one.
"""

from typing import TYPE_CHECKING

__all__ = ["mypyc_attr"]

if TYPE_CHECKING:
    from mypy_extensions import mypyc_attr
else:

    def mypyc_attr(**hints):
        return lambda cls: cls
