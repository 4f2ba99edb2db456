"""`summary.json`, from a run's first moment to its verdict."""

import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Literal, NamedTuple

from me.clock import Clock
from me.record.folder import FORMAT_VERSION, json_bytes
from me.record.journal import Journal
from me.record.run import Verdict

_PACKAGES = ("modeling-environment", "altdss", "dss-python-backend", "numpy", "pyarrow")


class Baseline(NamedTuple):
    """Where the DERs' unasked power is taken from: a baseline run, the run itself, or the time before a window."""

    kind: Literal["twin", "self", "before"]
    why: str = ""  # there is no baseline run
    no_services: bool = False  # whether the baseline run has the DERMS and nothing posted, rather than no DERMS
    elsewhere: Literal["twin", "self"] | None = None  # the kind for groups with no live DER, if `kind` is for the rest
    programme: bool = False  # whether, with no baseline run, what the DERMS does before any posting is its baseline

    @property
    def is_run(self) -> bool:
        return "twin" in (self.kind, self.elsewhere)

    def to_json(self) -> dict[str, object]:
        return {key: value for key, value in self._asdict().items() if value or key == "why"}


class Summary:
    """The content of summary.json, as it stands."""

    def __init__(self, name: str, backend: str, clock: Clock, tables: Sequence[str], journal: Journal) -> None:
        self._journal = journal
        self._began = time.monotonic()
        self._head = {"format_version": FORMAT_VERSION, "name": name}
        self._setting = {
            "backend": backend,
            "start_time": clock.start_time,
            "timestep_s": clock.timestep_s,
            "measurement_interval_s": clock.measurement_interval_s,
            "planned_steps": clock.steps,
            "tables": [*tables, "events"],
        }
        self.rounded: Sequence[str] = ()  # those of the tables whose numbers are
        self.baseline = Baseline("self")
        self.outcome: dict[str, float | None] = {}
        self.unjudged: list[str] = []  # the tags of the services that were posted, and that no check judged
        self.derms: Callable[[], dict[str, Any] | None] = lambda: None  # which one is being tested
        self.solver: dict[str, str] | None = None
        self.steps = self.source_checksum = 0
        self._versions = {"python": platform.python_version()} | {name: _version(name) for name in _PACKAGES}

    def json(self, status: str, verdicts: Sequence[Verdict] = (), error: str | None = None) -> bytes:
        checks = [{"name": each.name} | asdict(each) for each in verdicts]
        ending = {"status": status, "error": error, "steps": self.steps, "checks": checks}
        record = {
            "rounded": self.rounded,
            "baseline": self.baseline.to_json(),
            "solver": self.solver,
            "outcome": self.outcome,
            "unjudged": self.unjudged,
            "warnings": self._journal.warnings(),
            "events": dict(self._journal.counts),
            "wall_time_s": round(time.monotonic() - self._began, 3),
            "derms": self.derms(),
            "inputs": {str(path): f"sha256:{digest}" for path, digest in self._journal.findings.hashes.items()},
            "source_checksum": self.source_checksum,
            "versions": self._versions,
        }
        return json_bytes(self._head | ending | self._setting | record, indent=2)


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
