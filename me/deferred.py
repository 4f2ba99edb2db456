"""Large libraries that many runs can do without. Each is imported when one of its names is first used.

A module that has them in annotations needs `from __future__ import annotations`.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

__all__ = ["csgraph", "pc", "pd", "sparse"]


class Deferred(ModuleType):
    """A stand-in for the module of the same name."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # as asked by whatever inspects modules
            raise AttributeError(name)
        return vars(self).setdefault(name, getattr(import_module(self.__name__), name))


if TYPE_CHECKING:
    import pandas as pd
    import pyarrow.compute as pc
    from scipy import sparse
    from scipy.sparse import csgraph
else:
    pd, pc, sparse, csgraph = map(Deferred, ("pandas", "pyarrow.compute", "scipy.sparse", "scipy.sparse.csgraph"))


def import_deferred() -> None:
    """For a process whose forks would each import them, and for a run that must not stall."""
    for library in (pd, pc, sparse, csgraph):
        import_module(library.__name__)
