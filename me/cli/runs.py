"""`me run`, `me validate` and `me init`."""

import shlex
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from me.cli.startup import import_core
from me.cli.terminal import INTERRUPTED, Verbose, exit_codes, explain, progress_bar, say, show_notices, warn
from me.cli.view import Port, announcer_for, keep_serving, live_page, show_address
from me.cli.watching import watched
from me.deferred import import_deferred
from me.derms.death import Death
from me.errors import InputError, MEError
from me.phrases import count, iso, one_line, quote, short_path, some

if TYPE_CHECKING:
    from me.record.run import Run

Watcher = Callable[[Path], None] | None
Configs = Annotated[list[Path], typer.Option("--config", metavar="FILE", help="A scenario. May be repeated.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Replace a key, as in checks.0.min_pu=0.9.")
]


class _Ending(NamedTuple):
    """What the command learns of a run from its fork. It has no `Run`, so that the command need not import one."""

    name: str
    folder: Path | None = None  # of a run that was judged
    error: str | None = None


def run(
    config: Configs,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. Default: a new one under runs/.")
    ] = None,
    overrides: Overrides = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the verdicts as JUnit XML.")] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Serve a page on this machine that follows the run.")] = False,
    port: Port = None,
    verbose: Verbose = False,
) -> None:
    """Run a scenario and judge it."""
    with exit_codes(), live_page(watch, port) as page:
        if len(config) > 1:  # once for all scenarios, each of which runs in a fork
            import_core()
            import_deferred()
        show_notices()
        values = parse_overrides(overrides)
        if junit and junit.is_dir():
            raise InputError(f"--junit {junit} is a folder. Name a file.")
        if page:
            show_address(page.url())
        endings, codes = [], []
        for path, folder in zip(config, _folders(config, out), strict=True):
            ending, code = _run_watched(path, values, folder, page.follow if page else None)
            endings.append(ending)
            codes.append(code)
            if code == INTERRUPTED:
                break
        if junit:
            _write_junit(junit, endings)
        if len(config) > 1:
            say(f"{codes.count(0)} of {len(config)} scenarios passed.")
        if page and INTERRUPTED not in codes and set(codes) != {InputError.exit_code}:
            keep_serving(page)
    raise typer.Exit(max(codes))


def _write_junit(path: Path, endings: list[_Ending]) -> None:
    from me.record.run import Run
    from me.report.junit import Outcome, write_junit

    write_junit(path, [Outcome(name, Run(folder) if folder else None, error) for name, folder, error in endings])


def validate(config: Configs, overrides: Overrides = None, verbose: Verbose = False) -> None:
    """Find everything that is wrong with a scenario's input, without running it."""
    code = 0
    with exit_codes():
        import_core()
        values = parse_overrides(overrides)
        for path in config:
            own, death, error, _ = watched(partial(_validate_one, path, values))
            if death:
                error = InputError(f"{short_path(path)}: the DERMS {death.reason}")
            if error and own != INTERRUPTED:
                own = explain(error)[1]
            code = own or code
            if code > InputError.exit_code:
                break
    raise typer.Exit(code)


def _validate_one(path: Path, overrides: dict[str, Any]) -> int:
    from me.core.edm_core import EDMCore

    try:
        with EDMCore(path, overrides) as core:
            setup, clock = core.setup, core.setup.site.clock
            warn(setup.journal.warnings())
            parts = {"DER": len(setup.site.ders), "service": len(setup.operator.schedule), "check": len(setup.checks)}
            say(
                f"{short_path(path)} is valid: {count(clock.steps, 'step')} from {iso(clock.start_time)}, "
                + ", ".join(count(number, noun) for noun, number in parts.items())
                + "."
            )
    except (Exception, KeyboardInterrupt) as error:
        return explain(error)[1]
    return 0


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    feeder: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An OpenDSS master file. Default: the IEEE 13-node feeder.")
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Write a starter scenario with all that it needs, or a study for your own feeder."""
    with exit_codes():
        from me.core.starter import write_starter

        failures: list[str] = []
        if feeder is None:
            scenario = write_starter(folder)
            say(f"Wrote {short_path(scenario)} and its files. Run it with:")
        else:
            from me.core.feeder_study import write_feeder_study

            scenario, warnings, failures = write_feeder_study(folder, feeder)
            warn(warnings)
            for failure in failures:
                say(f"FAILED {failure}")
            outcome = "It does not pass on this feeder as it is" if failures else "It passes"
            say(f"Wrote {short_path(scenario)}. {outcome}. Run it with:")
        say(f"  me run --config {shlex.quote(short_path(scenario))}")
    raise typer.Exit(1 if failures else 0)


def parse_overrides(pairs: list[str] | None) -> dict[str, Any]:
    from me.files.yaml_file import parse_value

    values: dict[str, Any] = {}
    for pair in pairs or []:
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--set {quote(pair)} has no value. Write KEY=VALUE, as in simulation.duration=1min.")
        values.pop(key, None)  # a key that is set again takes effect after those between
        values[key] = parse_value(text, f"--set {key}")
    return values


def _folders(configs: list[Path], out: Path | None) -> list[Path | None]:
    """With several scenarios, each has a folder in `out` that is named after its file."""
    if out is None or len(configs) == 1:
        return [out] * len(configs)
    folders: list[Path | None] = []
    for path in configs:
        folder, number = out / path.stem, 1
        while folder in folders:
            number += 1
            folder = out / f"{path.stem}-{number}"
        folders.append(folder)
    return folders


def _run_watched(path: Path, overrides: dict[str, Any], out: Path | None, watcher: Watcher) -> tuple[_Ending, int]:
    work = partial(_run_one, path, overrides, out, watcher)
    ended = watched(work)
    if death := ended.death:
        ended = watched(partial(_fail_dead_run, death.folder, death)) if death.folder else watched(work, death)
    if ended.value and (ended.error is None or ended.value[1] == INTERRUPTED):
        return ended.value
    assert ended.error
    message, code = explain(ended.error)
    if ended.value:
        return ended.value[0], code
    if ended.folder:
        from me.core.dead_run import mark_as_unfinished

        with suppress(MEError, OSError):
            mark_as_unfinished(ended.folder, "interrupted" if code == INTERRUPTED else "error", message)
        say(f"What ran is kept in {short_path(ended.folder)}")
    return _Ending(path.stem, error=message), code


def _fail_dead_run(folder: Path, death: Death) -> tuple[_Ending, int]:
    from me.core.dead_run import fail_dead_run
    from me.report import write_report

    try:
        write_report(result := fail_dead_run(folder, death))
    except (Exception, KeyboardInterrupt) as error:
        message, code = explain(error)
        return _Ending(folder.name, error=message), code
    _summarize(result)
    return _Ending(result.name, result.folder), 1


def _run_one(path: Path, overrides: dict[str, Any], out: Path | None, watcher: Watcher) -> tuple[_Ending, int]:
    core, name, warned = None, path.stem, []
    try:
        import_core()
        from me.core.edm_core import EDMCore

        with EDMCore(path, overrides) as core:
            name, warned = core.setup.scenario.name, core.setup.journal.warnings()
            warn(warned)
            core.watcher = watcher
            if core.setup.site.clock.pace:
                core.add(announcer_for(core.setup))
            with progress_bar(name) as progress:
                result = core.run(out, progress)
    except (Exception, KeyboardInterrupt) as error:
        message, code = explain(error)
        if core and core.folder:
            say(f"What ran is kept in {short_path(core.folder)}")
        return _Ending(name, error=message), code
    warn([warning for warning in result.warnings if warning not in warned])
    _summarize(result)
    return _Ending(name, result.folder), 0 if result.passed else 1


def _summarize(result: "Run") -> None:
    from me.record.folder import REPORT

    for check in result.checks:
        say(f"{check.name}: {check.reason}", "PASSED" if check.passed else "FAILED")
    summary = result.summary
    passed = sum(check.passed for check in result.checks)
    checks = f"{passed} of {count(len(result.checks), 'check')} passed" if result.checks else "no checks"
    checks += f", {some(summary['unjudged'])} not judged" if summary.get("unjudged") else ""
    status = "ran, and nothing was judged" if result.went_unjudged else result.status
    say(
        f"{one_line(result.name)} {status}: {count(summary['steps'], 'step')} "
        f"in {summary['wall_time_s']:.1f} s, {checks}, {count(len(result.warnings), 'warning')}.\n"
        f"Report: {short_path(result.folder / REPORT)}"
    )
