"""A value that is slow to work out, kept up to date in the background."""

import math
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from me.errors import MEError

T = TypeVar("T")

_REST = 3  # times as long as the work took, so that a long run takes no larger share of a core than a short one


class Refreshed(Generic[T]):
    """Whoever asks gets the latest value at once. If that is out of date, a newer one is begun."""

    def __init__(self) -> None:
        self.value: T | None = None
        self.problem = ""
        self.key: object = None  # of what the value was made from
        self._lock, self._rested_at = threading.Lock(), -math.inf

    def ask(self, key: object, work: Callable[[], T], is_urgent: bool = False) -> T | None:
        if key != self.key and (is_urgent or time.monotonic() >= self._rested_at) and self._lock.acquire(False):
            threading.Thread(target=self._renew, args=(key, work), daemon=True).start()
        return self.value

    def wait(self, seconds: float) -> None:
        """For a value that is being made."""
        if self._lock.acquire(timeout=seconds):
            self._lock.release()

    def _renew(self, key: object, work: Callable[[], T]) -> None:
        began = time.monotonic()
        try:
            self.value, self.problem = work(), ""
        except Exception as error:
            self.problem = str(error) if isinstance(error, MEError) else f"{type(error).__name__}: {error}"
        finally:
            self.key, self._rested_at = key, time.monotonic() + _REST * (time.monotonic() - began)
            self._lock.release()
