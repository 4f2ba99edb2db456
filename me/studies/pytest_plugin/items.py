"""A scenario file and its cases, as pytest's nodes."""

import shlex
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import pytest

from me.errors import InputError
from me.phrases import one_line, printable
from me.record.run import Run, Verdict, zone_of
from me.record.verdict_text import failure_text, where_to_look, why_no_verdict
from me.studies.attribution import attribute, resolved_scenario
from me.studies.pytest_plugin.cases import Case, cases_of
from me.studies.pytest_plugin.once import Ending, run_once


class ScenarioFile(pytest.File):
    """A scenario, which is run when the first of its cases is."""

    def collect(self) -> Iterator[pytest.Item]:
        return (VerdictItem.from_parent(self, name=case.name, case=case) for case in self.cases)

    @cached_property
    def cases(self) -> list[Case]:
        return cases_of(self.path, self.config.getoption("me_set"))

    @cached_property
    def ending(self) -> Ending:
        config, cwd = self.config, self.config.invocation_params.dir
        base = config._tmp_path_factory.getbasetemp()  # type: ignore[attr-defined]  # noqa: SLF001 - or by a fixture
        shared = (base.parent if hasattr(config, "workerinput") else base) / "me"  # a worker's is in the session's
        out = cwd / config.getoption("me_out") if config.getoption("me_out") else shared
        return run_once(self.path, config.getoption("me_set"), shared, out, cwd)

    @cached_property
    def run(self) -> Run:
        """Raises pytest's failure unless the exit code and the run folder tell of the same verdict."""
        try:
            exit_code, folder, output = self.ending
        except OSError as error:
            _fail([one_line(f"ME could not write {error.filename}: {error.strerror}.")])
        try:
            run = Run(folder)
            if (exit_code, run.status) in ((0, "passed"), (1, "failed")):
                return run
        except InputError:
            pass
        how = "was cut short" if exit_code is None else f"exited with {exit_code}"
        head = (
            "The scenario has bad input." if exit_code == InputError.exit_code else f"`me run` {how}, with no verdict."
        )
        _fail([printable(f"{head} {output.strip()}"), *where_to_look(Path(folder))])

    @cached_property
    def verdicts(self) -> dict[Case, list[Verdict]]:
        """Each verdict is in at least one case. One that no check gave, such as `derms`, is in all of them."""
        verdicts: dict[Case, list[Verdict]] = {case: [] for case in self.cases}
        attributions = attribute(self.run, resolved_scenario(self.run)["checks"])
        for verdict, (checks, subject) in zip(self.run.checks, attributions, strict=True):
            holders = []
            for check in checks:
                own = [case for case in self.cases if case.check == check]
                foreseen = [case for case in own if case.subject == subject] or [
                    each for each in own if not each.subject
                ]
                holders += foreseen or own * (not verdict.passed) or self.cases[:1]
            for case in dict.fromkeys(holders or self.cases):
                verdicts[case].append(verdict)
        return verdicts


class VerdictItem(pytest.Item):
    """One case of a scenario."""

    parent: ScenarioFile

    def __init__(self, *, case: Case, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._case = case

    def setup(self) -> None:
        """Bad input, or a run that ME could not finish, is an error and not a failure."""
        self._run = self.parent.run

    def runtest(self) -> None:
        run, verdicts = self._run, self.parent.verdicts[self._case]
        is_whole = self._case.check is None
        failed = [asdict(verdict) for verdict in verdicts if not verdict.passed]
        lines = failure_text(failed, zone_of(run)) or [why_no_verdict(run.summary)]
        if any(lines):
            lines += _causes(run, verdicts)
            if is_whole:
                self.add_report_section("call", "output of me run", printable(self.parent.ending.output))
            _fail([*lines, *(one_line(f"warning: {each}") for each in run.warnings[:20]), *where_to_look(run.folder)])
        if not (verdicts or is_whole):
            pytest.skip(one_line(" ".join([f"{self.name} got no verdict.", *self._why_unjudged()])))
        reasons = [one_line(f"{verdict.name}: {verdict.reason}") for verdict in verdicts]
        self.add_report_section("call", "verdicts", "\n".join([*reasons, *where_to_look(run.folder)]))
        for warning in run.warnings if is_whole else ():
            self.warn(pytest.PytestWarning(one_line(warning)))

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, self._case.line - 1, f"{self.path.name}: {self.name}"

    def _why_unjudged(self) -> list[str]:
        subject = self._case.subject
        if not subject:
            return ["No rule posted a service for it to judge."]
        return [each for each in self._run.warnings if f"{subject} " in each] or ["It was not posted during the run."]


def _causes(run: Run, verdicts: list[Verdict]) -> Iterator[str]:
    from me.checks.causes import Causes  # which loads the solver, and collecting must stay quick

    for cause in filter(None, map(Causes(run).of, verdicts)):
        yield from (one_line(f"why: {each}") for each in cause.sentences)
        for listing in (each for each in cause.listings if each.is_summary):
            yield "why: DERs by cause: " + ", ".join(f"{row[1]} {row[0]}" for row in listing.rows)
        if cause.replay:
            yield one_line(f"To debug it: me replay {shlex.quote(str(run.folder))} {cause.replay}")


def _fail(lines: list[str]) -> NoReturn:
    __tracebackhide__ = True
    pytest.fail("\n".join(filter(None, lines)), pytrace=False)
