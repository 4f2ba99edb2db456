"""What a suite found: a result for each scenario, and their joint verdict."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from me.phrases import count, short_path
from me.record.folder import FORMAT_VERSION
from me.record.run import Run, Verdict
from me.studies.acceptance.folder import run_folder
from me.studies.acceptance.request import SuiteRequest, SuiteScenario

Status = Literal["passed", "failed", "error", "interrupted", "skipped"]

_REFERENCE = "proportional"


@dataclass(frozen=True)
class Result:
    """How one scenario ended."""

    scenario: SuiteScenario
    status: Status
    run: Run | None = None  # if it came as far as a run folder
    reason: str | None = None  # for its status, where no check gives one
    warnings: list[str] = field(default_factory=list)
    error_code: int = 0  # the exit code of its error

    @property
    def passed(self) -> bool:
        return self.status == "passed"

    @property
    def checks(self) -> list[Verdict]:
        """Those that failed come first."""
        return sorted(self.run.checks if self.run else [], key=lambda check: check.passed)

    @property
    def failed_checks(self) -> list[Verdict]:
        return [check for check in self.checks if not check.passed]


@dataclass(frozen=True)
class Scorecard:
    """The result of a whole suite. It has every scenario that was asked for, in the suite's order."""

    request: SuiteRequest
    folder: Path
    derms: dict[str, Any] | None
    results: list[Result]
    stopped: BaseException | None = None  # what ended the suite early

    @property
    def status(self) -> str:
        if isinstance(self.stopped, KeyboardInterrupt):
            return "interrupted"
        if self.stopped or any(result.status == "error" for result in self.results):
            return "error"
        return "passed" if all(result.passed for result in self.results) else "failed"

    @property
    def exit_code(self) -> int:
        """Of a suite that was not stopped: the highest of its scenarios', as in `me run`."""
        return max(result.error_code or int(not result.passed) for result in self.results)

    @property
    def error(self) -> str | None:
        if isinstance(self.stopped, KeyboardInterrupt):
            return "The suite was interrupted."
        return None if self.stopped is None else str(self.stopped) or repr(self.stopped)

    @property
    def tally(self) -> str:
        """'6 of 8 scenarios passed, and 1 did not run'."""
        passed = sum(result.passed for result in self.results)
        skipped = sum(result.status == "skipped" for result in self.results)
        return f"{passed} of {count(len(self.results), 'scenario')} passed" + f", and {skipped} did not run" * bool(
            skipped
        )

    @property
    def profiles(self) -> dict[str, list[Result]]:
        profiles: dict[str, list[Result]] = {}
        for result in self.results:
            profiles.setdefault(result.scenario.profile, []).append(result)
        return profiles

    @property
    def notes(self) -> list[str]:
        """What a reader might else take the verdict to cover."""
        notes = []
        if study := self.request.study:
            notes.append(
                f"Only the DERMS is taken from {short_path(study.path)}. "
                "It ran on the feeders that ship with ME, not on the study's feeder."
            )
        if self.derms and self.derms.get("type") == _REFERENCE:
            notes.append(
                f"This tested ME's reference DERMS, {_REFERENCE}. "
                "To test your own, add --set derms.type=FILE.py:Class, or --config with a study that names it."
            )
        return notes

    def link(self, result: Result) -> str | None:
        """Its run folder, from the suite's."""
        folder = run_folder(self.folder, result.scenario)
        return folder.relative_to(self.folder).as_posix() if folder.exists() else None

    def summary(self) -> dict[str, Any]:
        scenarios = [
            {
                "name": result.scenario.name,
                "passed": result.passed,
                "status": result.status,
                "profile": result.scenario.profile,
                "purpose": result.scenario.purpose,
                "folder": self.link(result),
                "reason": result.reason,
                "failed_checks": [{"name": check.name, "reason": check.reason} for check in result.failed_checks],
                "warnings": result.warnings,
            }
            for result in self.results
        ]
        head = {"format_version": FORMAT_VERSION, "status": self.status, "error": self.error}
        return head | {
            "derms": self.derms,
            "changes": self.request.changes,
            "notes": self.notes,
            "scenarios": scenarios,
        }
