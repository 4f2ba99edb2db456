"""The baseline run, or twin: the same scenario and seed, which shows what would have happened unasked.

Run as a module, it reads a pickled function and its job from its standard input. SIGTERM interrupts it as Ctrl-C does.
"""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from me.core.baseline import baseline_overrides, without_derms
from me.core.repeats import controllable_sources_repeat
from me.core.setup import Setup
from me.errors import DERMSFailure, InputError, MEError
from me.files.copies import link_tree, mirrored
from me.hosting.child import Child
from me.hosting.signals import repeat_lost_interrupts
from me.record.folder import NO_DERMS_RUN, TWIN
from me.record.run import Run
from me.record.summary import Baseline

_WORTH_A_PROCESS = 3e6  # steps × (nodes + DERs + a fixed cost): about the second that a new Python takes to start
_FIXED_COST = 300
_LONG_PACED_S = 5.0  # of wall time: a paced run that is shorter is over before anyone has looked at it
_NICENESS = 10
_GRACE_S = 10  # for its process to end by itself, once it has been told to
_DOES_NOT_REPEAT = "a source of your own does not repeat; let it draw from context.rng"
FAILED_IN_BASELINE = "failed in the baseline run, in which nothing is posted"

RunTwin = Callable[[Path, Mapping[str, Any], Path], None]


class Twin:
    """A run's baseline run. A long one runs beside it, a short one after it, and a `shared` one has already run.

    It also runs beside a run that is paced or `watched`, whose page needs it to show what is delivered, unless that
    has a class of the user's: two of those may fight over a port or a file. For that reason, one that has the DERMS
    always runs after it.
    """

    def __init__(
        self,
        setup: Setup,
        planned: Baseline,
        overrides: Mapping[str, Any],
        run_folder: Path,
        run_twin: RunTwin,
        shared: Path | None,
        watched: bool = False,
    ) -> None:
        self._setup, self._planned, self._overrides = setup, planned, overrides
        self._run_folder, self._folder, self._run_twin, self._shared = run_folder, run_folder / TWIN, run_twin, shared
        self._config, site = setup.scenario.document.path.absolute(), setup.site
        self._job = self._config, baseline_overrides(setup, planned, overrides), self._folder
        self._process: Child | None = None
        cost = site.clock.steps * (len(site.feeder.nodes) + len(site.ders) + _FIXED_COST)
        paced = bool(site.clock.pace and site.clock.steps * site.clock.timestep_s / site.clock.pace >= _LONG_PACED_S)
        derms_and_checks = [setup.derms, *setup.checks]
        has_own_parts = any(
            part.is_users and not any(part is each for each in derms_and_checks) for part in setup.parts
        )
        if (cost > _WORTH_A_PROCESS or ((paced or watched) and not has_own_parts)) and not (
            shared or planned.no_services
        ):
            self._process = Child.of_module(__name__, pipes="input", grace_s=_GRACE_S)
            self._process.send((run_twin, self._job, _NICENESS if paced else 0))  # a paced run must keep its time

    def result(self, checksum: int) -> Baseline:
        """Wait for it, and say whether it is a true baseline for a run whose own sources gave `checksum`."""
        try:
            self._finish()
        except InputError as error:
            if not self._planned.elsewhere:
                raise
            return Baseline("before", f"{self._planned.why}, and the scenario cannot run without it ({error})")
        twin = Run(self._folder)
        for verdict in (each for each in twin.checks if each.name == "derms"):
            raise DERMSFailure(f"{FAILED_IN_BASELINE}: {verdict.reason}")
        if cause := self._difference(twin, checksum):
            return Baseline("before", cause)
        if self._planned.no_services and _derms_acted(twin):
            self._run_twin(self._config, without_derms(self._setup, self._overrides), self._run_folder / NO_DERMS_RUN)
        return self._planned

    def stop(self) -> None:
        if self._process:
            self._process.stop()

    def _finish(self) -> None:
        if self._shared:
            link_tree(self._shared, self._folder)
        elif self._process is None or self._process.wait() != 0:
            if self._folder.exists():
                cause = Run(self._folder).summary["error"] or "its process was killed"
                raise MEError(f"The baseline run did not finish: {cause}")
            self._run_twin(*self._job)

    def _difference(self, twin: Run, checksum: int) -> str:
        """What sets it apart from the run, other than what was left out of it."""
        setup, summary = self._setup, twin.summary
        ours = {path: f"sha256:{digest}" for path, digest in setup.journal.findings.hashes.items()}
        if any(ours.get(mirrored(Path(path))) != digest for path, digest in summary["inputs"].items()):
            return "an input file changed during the run"
        if summary["source_checksum"] != checksum:
            return _DOES_NOT_REPEAT
        if self._planned.elsewhere and twin.site.zones != setup.site.zones:
            return f"{self._planned.why}, and without it the other DERs are placed elsewhere"
        return (
            "" if controllable_sources_repeat(setup.identification, Run(self._run_folder), twin) else _DOES_NOT_REPEAT
        )


def _derms_acted(run: Run) -> bool:
    blocks = run.matrices("zones", ["moved_w", "commanded_change_var"]) if "zones" in run.tables else ()
    return any(moved_w.any() or change_var.any() for _, moved_w, change_var in blocks)


def _main() -> None:
    run_twin, job, niceness = pickle.load(sys.stdin.buffer)
    os.nice(niceness)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    repeat_lost_interrupts()
    run_twin(*job)


if __name__ == "__main__":
    _main()
