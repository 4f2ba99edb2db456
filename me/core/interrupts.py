"""Ctrl-C, SIGTERM and SIGHUP, put off while a run's record is being written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from me.hosting.signals import INTERRUPTS


@contextmanager
def interrupts_held() -> Iterator[None]:
    """An interrupt that comes within the block takes effect at its end."""
    if threading.current_thread() is not threading.main_thread():  # no other is ever interrupted
        yield
        return
    came: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: came.append(number))
        for number in INTERRUPTS
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if came:
            signal.raise_signal(came[0])
