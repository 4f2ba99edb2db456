"""For a process that must end when it is told to."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

INTERRUPTS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def repeat_lost_interrupts(on_lost: Callable[[], None] = lambda: None) -> None:
    """Send this process SIGTERM whenever a KeyboardInterrupt is lost.

    Python drops an exception that is raised in a finalizer, or in one of the callbacks that OpenDSS makes.
    """

    def repeat(lost: Any) -> None:
        if lost.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(lost)
            return
        on_lost()
        again = threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGTERM))
        again.daemon = True
        again.start()

    sys.unraisablehook = repeat
