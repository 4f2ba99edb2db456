"""Runs cactus's procedures against ME's server, and prints a row as each ends. S-ALL-50 lasts 72 hours."""

import argparse
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.protocols.ieee2030_5.cactus.procedures import ALL, WAITS_S, environment, procedure
from tests.protocols.ieee2030_5.cactus.server import conform

_ROW = "{:<10}{:<8}{:>8}{:>8}  {:<12}{}"
_QUICK_AT_ONCE = 2  # these keep a core busy, and the others sleep


def _timed(name, folder):
    began = time.monotonic()
    try:
        problems, bodies, _ = conform(name, folder / name)
    except Exception:
        problems, bodies = traceback.format_exc().splitlines(), []
    return problems, len(bodies), round(time.monotonic() - began)


def main():
    parser = argparse.ArgumentParser(prog="make conformance", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PROCEDURE", help="left out, all")
    parser.add_argument("--without", nargs="+", default=[], metavar="PROCEDURE")
    given = parser.parse_args()
    if unknown := [name for name in given.names + given.without if name not in ALL]:
        parser.error(f"there is no procedure {unknown[0]}. They have names such as {ALL[0]} and {ALL[-1]}.")
    try:
        environment()
    except (pytest.skip.Exception, pytest.fail.Exception) as missing:
        parser.error(str(missing))
    names = [name for name in ALL if name in (given.names or ALL) and name not in given.without]
    folder, passed = Path(tempfile.mkdtemp(prefix="me-conformance-")), 0
    print(f"The logs and the messages are in {folder}.")
    for name in (name for name in names if WAITS_S.get(name, 0) > 3600):
        print(f'{name} lasts {WAITS_S[name] // 3600} hours. PROCEDURES="--without {name}" leaves it out.')
    print(_ROW.format("procedure", "result", "seconds", "bodies", "client", "title"), flush=True)
    with ThreadPoolExecutor(_QUICK_AT_ONCE) as quick, ThreadPoolExecutor(len(WAITS_S)) as slow:
        runs = {name: (slow if name in WAITS_S else quick).submit(_timed, name, folder) for name in names}
        try:
            for name in sorted(names, key=lambda name: WAITS_S.get(name, 0)):
                (problems, bodies, seconds), steps = runs[name].result(), procedure(name)
                passed += not problems
                row = _ROW.format(
                    name, "FAILED" if problems else "passed", seconds, bodies, steps.clients[0], steps.title
                )
                print(row, *problems, sep="\n    ", flush=True)
        finally:
            quick.shutdown(wait=False, cancel_futures=True)
    print(f"{passed} of {len(names)} passed.")
    return passed < len(names)


if __name__ == "__main__":
    sys.exit(main())
