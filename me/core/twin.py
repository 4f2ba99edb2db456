"""The baseline run, or twin: the same scenario and seed with no DERMS, which shows what would have happened unasked.

Run as a module, it reads a pickled function and its job from its standard input. SIGTERM interrupts it as Ctrl-C does.
"""

import copy
import hashlib
import pickle
import signal
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from me.core.setup import Setup
from me.errors import MEError
from me.files.copies import link_tree, mirrored
from me.hosting.child import Child
from me.hosting.signals import repeat_lost_interrupts
from me.record.run import Run
from me.record.summary import Baseline

_WORTH_A_PROCESS = 3e6  # steps × (nodes + DERs + a fixed cost): about the second that a new Python takes to start
_FIXED_COST = 300
_GRACE_S = 10  # for its process to end by itself, once it has been told to
_WITH_NO_DERMS = dict.fromkeys(["derms", "links", "checks", "grid_operator.output"]) | {"simulation.pace": "fast"}
DOES_NOT_REPEAT = "a source of your own does not repeat; let it draw from context.rng"

RunTwin = Callable[[Path, Mapping[str, Any], Path], None]


def planned_baseline(setup: Setup) -> Baseline:
    live = [source.part.settings["type"] for source, _ in setup.identification.spans if source.part.instance.live]
    if live:
        return Baseline("before", f"the source {Path(live[0]).name} is live")
    if not setup.edm.repeatable:
        return (
            Baseline("before", f"the back end is {setup.scenario.config.edm.backend}")
            if setup.derms
            else Baseline("self")
        )
    if not setup.derms:
        return Baseline("self")
    needed = setup.operator.rules or any(check.instance.uses_baseline for check in setup.checks)
    return Baseline("twin") if needed else Baseline("before", "no check needed one")


def without_derms(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides that make a run's twin."""
    dropped = tuple(f"{key}." for key in _WITH_NO_DERMS)
    return {key: value for key, value in overrides.items() if not f"{key}.".startswith(dropped)} | _WITH_NO_DERMS


def baseline_key(setup: Setup) -> str:
    """A digest of the very scenario that the twin reads. On the same files, runs with one key have one twin."""
    document = copy.deepcopy(setup.scenario.document)
    for key, value in _WITH_NO_DERMS.items():
        document.set(key, value)
    sections = sorted(document.data.items())
    return hashlib.sha256(ascii((str(document.path.absolute()), sections)).encode()).hexdigest()


class Twin:
    """A run's baseline run. A long one runs beside it, a short one after it, and a `shared` one has already run."""

    def __init__(
        self, setup: Setup, overrides: Mapping[str, Any], folder: Path, run_twin: RunTwin, shared: Path | None
    ) -> None:
        site = setup.site
        self._job = setup.scenario.document.path.absolute(), without_derms(overrides), folder
        self._folder, self._run_twin, self._setup, self._shared = folder, run_twin, setup, shared
        self._process: Child | None = None
        if not shared and site.clock.steps * (len(site.feeder.nodes) + len(site.ders) + _FIXED_COST) > _WORTH_A_PROCESS:
            self._process = Child.of_module(__name__, pipes="input", grace_s=_GRACE_S)
            self._process.send((run_twin, self._job))

    def result(self, checksum: int) -> Baseline:
        """Wait for it, and say whether it is a true baseline for a run whose own sources gave `checksum`."""
        if self._shared:
            link_tree(self._shared, self._folder)
        elif self._process is None or self._process.wait() != 0:
            if self._folder.exists():
                cause = Run(self._folder).summary["error"] or "its process was killed"
                raise MEError(f"The baseline run did not finish: {cause}")
            self._run_twin(*self._job)
        summary = Run(self._folder).summary
        ours = {path: f"sha256:{digest}" for path, digest in self._setup.journal.findings.hashes.items()}
        if any(ours.get(mirrored(Path(path))) != digest for path, digest in summary["inputs"].items()):
            return Baseline("before", "an input file changed during the run")
        if summary["source_checksum"] != checksum:
            return Baseline("before", DOES_NOT_REPEAT)
        return Baseline("twin")

    def stop(self) -> None:
        if self._process:
            self._process.stop()


def _main() -> None:
    run_twin, job = pickle.load(sys.stdin.buffer)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    repeat_lost_interrupts()
    run_twin(*job)


if __name__ == "__main__":
    _main()
