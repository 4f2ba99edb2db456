"""This process's file descriptors, of which ME needs some to write a run's record."""

import os
import sys

_KEPT_FREE = 32


def is_among_the_last(descriptor: int) -> bool:
    """A new descriptor gets the lowest free number, so a high number says that few are left."""
    if sys.platform == "win32":
        return False
    import resource

    most = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return most != resource.RLIM_INFINITY and descriptor >= most - _KEPT_FREE


def allow(count: int) -> None:
    """Raise the process's limit to at least this many, as far as the system lets it."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if soft != resource.RLIM_INFINITY and soft < count:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (count if hard == resource.RLIM_INFINITY else min(count, hard), hard)
            )


class Reserve:
    """Descriptors that are held back, to be freed once other code has used up the rest."""

    def __init__(self) -> None:
        self._held = [os.open(os.devnull, os.O_RDONLY) for _ in range(_KEPT_FREE // 2)]

    def is_needed(self) -> bool:
        if not self._held:
            return False
        try:
            os.close(lowest := os.dup(self._held[0]))
        except OSError:
            return True
        return is_among_the_last(lowest)

    def free(self) -> None:
        while self._held:
            os.close(self._held.pop())


def open_descriptors() -> int:
    """0 where they cannot be counted."""
    try:
        return len(os.listdir("/dev/fd"))  # noqa: PTH208
    except OSError:
        return 0
