"""What passes between a sweep and its workers. It imports nothing heavy."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from me.studies.inputs import Inputs


@dataclass(frozen=True)
class Preview:
    """The result of setting a scenario up without running it: its input errors, or its inputs and needs."""

    errors: list[str] = field(default_factory=list)
    is_input: bool = True  # whether they are input errors
    crash: str = ""  # how the process died, if it did: the sweep goes on, and its runs are errors
    warnings: list[str] = field(default_factory=list)
    name: str = ""
    seed: int = 0
    units: tuple[float, ...] = ()  # of which a key might take only whole multiples
    inputs: Inputs = field(default_factory=Inputs)
    baseline: str | None = None  # the key of its baseline run, if it needs one
    twin_overrides: dict[str, Any] = field(default_factory=dict)
    alone: str = ""  # why no other run may go at the same time
    local: str = ""  # why it cannot run on another machine

    @property
    def error(self) -> str:
        return " ".join(self.errors) or self.crash


@dataclass(frozen=True)
class Job:
    """One run for a worker to do: the scenario, the keys to override, and the folder to write."""

    config: Path
    overrides: dict[str, Any]
    folder: Path
    twin: Path | None = None  # the folder of its finished baseline run
    report: bool = True
    cwd: Path = field(default_factory=Path.cwd)
    mirror: Path | None = None  # on a cluster: the folder that stands for the root of the user's disk
    import_from: list[Path] = field(default_factory=list)  # in the mirror
    swept: str = ""  # the values that a sweep gives it, for its report


@dataclass(frozen=True)
class Ending:
    """A worker's report on a job: its error if it had one, the files that it used, and what it printed."""

    error: str | None = None
    read: set[Path] = field(default_factory=set)  # the user's files that it was seen to open
    written: set[Path] = field(default_factory=set)
    output: str = ""
