"""The page of `me run --watch`, in a process of its own, so that nothing which a reader does can hold up the run."""

from pathlib import Path

from me.errors import InputError, MEError
from me.hosting.child import Child

_LAST_LOOK_S = 20.0


class PageProcess:
    """The run's end of the page's server, which is told nothing but folders."""

    def __init__(self, port: int) -> None:
        self._child = Child.of_module("me.view.server", str(port), pipes="both", grace_s=0)

    def url(self) -> str:
        """Wait until it has its port."""
        try:
            answer = self._child.receive()
        except EOFError:
            raise MEError("The page's server did not start. Run without --watch.") from None
        if isinstance(answer, list):
            raise InputError(*answer)
        return str(answer)

    def follow(self, folder: Path) -> None:
        self._child.send(folder)

    def let_readers_finish(self) -> None:
        """Returns once a page that is open has been sent the run's end, at once if none is, and soon in any case."""
        self._child.send(_LAST_LOOK_S)
        self._child.wait(_LAST_LOOK_S + 1)

    def wait(self) -> None:
        self._child.wait()

    def stop(self) -> None:
        self._child.stop()
