"""Hooks on the ways in which code ends its process with no exception: `os._exit`, and C's `exit`."""

import atexit
import ctypes
import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import NoReturn

exit_at_once = os._exit


def before_exits(in_python: Callable[[int], None], in_c: Callable[[], None]) -> None:
    """From now on, a thread of this process calls one of these first. `in_python` may raise to prevent the exit."""
    pid = os.getpid()

    @wraps(exit_at_once)
    def _exit(status: int) -> NoReturn:
        if os.getpid() == pid:
            in_python(status)
        exit_at_once(status)

    for module in (os, sys.modules[os.name]):
        vars(module)["_exit"] = _exit
    if sys.platform == "linux":
        _before_c_exit(lambda: in_c() if os.getpid() == pid else None)


def _before_c_exit(hook: Callable[[], None]) -> None:
    """C's `exit` also runs once Python has shut down, so the hook is taken back before that."""
    libc, hooks = ctypes.CDLL(None), [hook]
    callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: hooks[0]() if hooks else None)
    handle = ctypes.cast(callback, ctypes.c_void_p)
    libc["__cxa_atexit"](callback, None, handle)

    def take_back() -> None:
        hooks.clear()
        libc["__cxa_finalize"](ctypes.cast(callback, ctypes.c_void_p))

    atexit.register(take_back)
