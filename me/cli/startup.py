"""Imports what a run needs, as fast as can be done in a process that is ME's alone."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from me.cli.watching import owns_the_process
from me.deferred import Deferred

# OpenBLAS's idle threads spin for 2 ** this many cycles, also right after they are made. Its own value is 28.
_SPIN = "OPENBLAS_THREAD_TIMEOUT", "20"


def import_core() -> None:
    if owns_the_process() and "numpy" not in sys.modules:
        with _no_collections():
            with _short_spins():
                import_module("numpy")
            import_module("me.model.opendss")  # which must be the one to load OpenDSS
            with _pandas_deferred():
                import_module("altdss")
            import_module("me.core.edm_core")
    import_module("me.core.edm_core")


@contextmanager
def _no_collections() -> Iterator[None]:
    """What is imported stays to the end, so no later collection need look at it either."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _short_spins() -> Iterator[None]:
    """A DERMS's program gets the environment as the user set it."""
    name, value = _SPIN
    is_the_users = name in os.environ
    os.environ.setdefault(name, value)
    try:
        yield
    finally:
        if not is_the_users:
            del os.environ[name]


class _LikeASeries(type):
    """Whatever is a Series is an instance of such a class. Until pandas has been imported, nothing can be one."""

    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, getattr(sys.modules.get("pandas"), "Series", ()))


@contextmanager
def _pandas_deferred() -> Iterator[None]:
    """altdss 0.2.4 imports pandas only to accept a Series wherever it takes a list, which it still does after this."""
    stand_in = Deferred("pandas")
    vars(stand_in)["Series"] = _LikeASeries("Series", (), {})
    sys.modules["pandas"] = stand_in
    try:
        yield
    finally:
        del sys.modules["pandas"]
