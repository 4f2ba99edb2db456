"""What a suite found: a result for each scenario, and their joint verdict."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from me.phrases import count, short_path, watts
from me.record.folder import FORMAT_VERSION
from me.record.run import Run, Verdict
from me.studies.acceptance.folder import run_folder
from me.studies.acceptance.request import REFERENCE, SuiteRequest, SuiteScenario

Status = Literal["passed", "failed", "error", "interrupted", "skipped"]

_TELLING_W = 1000  # a smaller request is less than one home's DER gives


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
    def counted(self) -> list[Result]:
        """The results that the verdict rests on."""
        return [result for result in self.results if not result.scenario.is_unservable]

    @property
    def unservable(self) -> list[Result]:
        """Those of the scenarios that the study cannot serve, which is no fault of the DERMS."""
        return [result for result in self.results if result.scenario.is_unservable]

    @property
    def status(self) -> str:
        if isinstance(self.stopped, KeyboardInterrupt):
            return "interrupted"
        if self.stopped or any(result.status == "error" for result in self.results):
            return "error"
        return "passed" if self.counted and all(result.passed for result in self.counted) else "failed"

    @property
    def exit_code(self) -> int:
        """Of a suite that was not stopped: the highest of its scenarios', as in `me run`."""
        return max((result.error_code or int(not result.passed) for result in self.counted), default=1)

    @property
    def error(self) -> str | None:
        if isinstance(self.stopped, KeyboardInterrupt):
            return "The suite was interrupted."
        return None if self.stopped is None else str(self.stopped) or repr(self.stopped)

    @property
    def tally(self) -> str:
        """'6 of 8 scenarios passed, and 1 did not run'."""
        if not self.counted:
            return "The study can serve no scenario, so the DERMS was not tested"
        passed = sum(result.passed for result in self.counted)
        skipped = sum(result.status == "skipped" for result in self.counted)
        tally = f"{passed} of {count(len(self.counted), 'scenario')} passed" + f", and {skipped} did not run" * bool(
            skipped
        )
        tally += f". The study cannot serve {len(self.unservable)} more" * bool(self.unservable)
        if not self.shows_little:
            return tally
        tally += f". No request is above {watts(self._largest_w)}" * (self._largest_w < _TELLING_W)
        return f"{tally}, so this pass shows little"

    @property
    def shows_little(self) -> bool:
        """Whether it is a pass on a study that serves under half of the scenarios, or only tiny requests."""
        is_slight = len(self.unservable) > len(self.counted) or self._largest_w < _TELLING_W
        return bool(self.request.study) and self.status == "passed" and is_slight

    @property
    def _largest_w(self) -> float:
        """Of the changes of power; infinite if none is asked for, as in the profiles of limits and curves."""
        fits = filter(None, (result.scenario.fit for result in self.counted))
        return max((abs(each.power_w) for fit in fits for each in fit.requests), default=math.inf)

    @property
    def profiles(self) -> dict[str, list[Result]]:
        profiles: dict[str, list[Result]] = {}
        for result in self.counted:
            profiles.setdefault(result.scenario.profile, []).append(result)
        return profiles

    @property
    def notes(self) -> list[str]:
        """What a reader might else take the verdict to cover."""
        notes = []
        if self.shows_little:
            largest = f", and the largest request is {watts(self._largest_w)}" if self._largest_w < math.inf else ""
            notes.append(
                f"This pass shows little: it rests on {len(self.counted)} of the "
                f"{count(len(self.results), 'scenario')}{largest}. "
                "Try another start time or more DERs, and run the suite without --config too."
            )
        if study := self.request.study:
            notes.append(
                f"The feeder, the DERs and the start time are those of {short_path(study.path)}. "
                "Each scenario brings its own services, steps, links, disturbances and checks. "
                "The voltage limits are widened to suit the feeder, so a pass does not vouch for its voltages."
            )
        if self.derms and self.derms.get("type") == REFERENCE:
            how = "name it in the study's derms" if study else "add --config with a study that names it"
            notes.append(
                f"This tested ME's reference DERMS, {REFERENCE}. "
                f"To test your own, add --set derms.type=FILE.py:Class, or {how}."
            )
        return notes

    def link(self, result: Result) -> str | None:
        """Its run folder, from the suite's."""
        folder = run_folder(self.folder, result.scenario)
        return folder.relative_to(self.folder).as_posix() if folder.exists() else None

    def summary(self) -> dict[str, Any]:
        head = {"format_version": FORMAT_VERSION, "status": self.status, "error": self.error}
        return head | {
            "derms": self.derms,
            "changes": self.request.changes,
            "notes": self.notes,
            "scenarios": [self._entry(result) for result in self.counted],
            "skipped": [self._entry(result) for result in self.unservable],
        }

    def _entry(self, result: Result) -> dict[str, Any]:
        fit = result.scenario.fit
        return {
            "name": result.scenario.name,
            "passed": result.passed,
            "status": result.status,
            "profile": result.scenario.profile,
            "purpose": result.scenario.purpose,
            "folder": self.link(result),
            "reason": result.reason,
            "failed_checks": [{"name": check.name, "reason": check.reason} for check in result.failed_checks],
            "warnings": result.warnings,
        } | ({"requests": [each._asdict() for each in fit.requests], "remarks": fit.remarks} if fit else {})
