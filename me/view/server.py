"""What `PageProcess` starts. It answers with its URL or its input errors.

It then reads the folder of each run, and last the seconds for which it may wait for a page to show their end.
"""

import os
import pickle
import sys
import time
from contextlib import suppress
from pathlib import Path

from me.errors import InputError
from me.hosting.server import HTTPServer

NICENESS = 15  # the page gets the processor only as far as a run leaves it free


def _answer(value: object) -> None:
    sys.stdout.buffer.write(pickle.dumps(value))
    sys.stdout.flush()


def _main(port: int) -> None:
    try:
        server = HTTPServer("--port", port=port)
    except InputError as error:
        _answer(list(error.faults))
        return
    _answer(f"{server.url}/")  # before the slow imports, since the run waits for it
    os.nice(NICENESS)

    from me.view.routes import page_app
    from me.view.shown_run import ShownRun

    runs: list[ShownRun] = []
    server.start(page_app(runs))
    with suppress(EOFError):
        while isinstance(told := pickle.load(sys.stdin.buffer), Path):
            with suppress(InputError):  # the folder has been removed since
                runs.append(ShownRun(told))
        deadline = time.monotonic() + told
        while time.monotonic() < deadline and any(each.is_awaited for each in runs):
            time.sleep(0.1)
    server.close()
    os._exit(0)  # without waiting for a chart that is being drawn


if __name__ == "__main__":
    _main(int(sys.argv[1]))
