"""`me view`, and what `me run` shows while it goes."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from me.cli.results import RunPath
from me.cli.terminal import Verbose, exit_codes, say
from me.errors import InputError
from me.view.process import PageProcess

if TYPE_CHECKING:
    from me.core.setup import Setup
    from me.view.announcer import Announcer

Port = Annotated[int | None, typer.Option(metavar="N", min=0, max=65535, help="The page's port. Default: a free one.")]

_UNTIL_CTRL_C = "The page is served until Ctrl-C."


def view(run: RunPath, port: Port = None, verbose: Verbose = False) -> None:
    """Serve a page on this machine about a run that is over or going."""
    with exit_codes():
        from me.hosting.server import HTTPServer
        from me.view.routes import page_app
        from me.view.server import NICENESS
        from me.view.shown_run import ShownRun

        shown, server = ShownRun(run), HTTPServer("--port", port=port or 0)
        if shown.run.status == "running":
            os.nice(NICENESS)
        try:
            server.start(page_app([shown]))
            with suppress(KeyboardInterrupt):
                show_address(f"{server.url}/")
                say(_UNTIL_CTRL_C, file=sys.stderr)
                threading.Event().wait()
        finally:
            server.close()


@contextmanager
def live_page(watch: bool, port: int | None) -> Iterator[PageProcess | None]:
    if not watch:
        if port is not None:
            raise InputError("--port is the port of the page that --watch serves. Add --watch.")
        yield None
        return
    page, owner = PageProcess(port or 0), os.getpid()
    try:
        yield page
    finally:
        if os.getpid() == owner:  # each run is a fork, which leaves through here too
            page.stop()


def keep_serving(page: PageProcess) -> None:
    """Away from a terminal nobody would press Ctrl-C, so there the command ends with its run."""
    with suppress(KeyboardInterrupt):  # the exit code stays the run's
        if _is_at_a_terminal():
            say(_UNTIL_CTRL_C, file=sys.stderr)
            page.wait()
        else:
            page.let_readers_finish()


def show_address(url: str) -> None:
    say(url)
    if _is_at_a_terminal() and (sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & {*os.environ}):
        # By a shell that leaves at once, so that the browser is no child of ME's, to be ended with a run.
        command = ["/bin/sh", "-c", '"$@" &', "sh", sys.executable, "-P", "-m", "webbrowser", "-t", url]
        nowhere = subprocess.DEVNULL
        subprocess.run(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True, check=False)


def announcer_for(setup: "Setup") -> "Announcer":
    from me.view.announcer import Announcer

    parts: list[Any] = [*setup.checks, *setup.operator.rules, *setup.components.parts]
    return Announcer(parts, lambda label, text: say(text, label, sys.stdout))


def _is_at_a_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())
