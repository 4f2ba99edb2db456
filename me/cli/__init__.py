"""The `me` command: arguments in, exit code out. Each command imports what it needs when it runs."""

import atexit
import gc
import sys

import typer

from me.cli import accept, cim, model, platform, replay, results, runs, schedule, sweep, terminal, watching

app = typer.Typer(
    help="The Modeling Environment: it plays the feeder, the devices and the grid operator, and tests a DERMS.",
    epilog="Exit codes: 0 passed, 1 failed, 2 bad input, 3 ME could not finish, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for command in (runs.run, runs.validate, runs.init, results.export, results.compare, results.report):
    app.command()(command)
app.command()(replay.replay)
app.command()(accept.accept)
app.command()(sweep.sweep)
app.command()(schedule.schedule)
model.app.command()(cim.cim)
app.add_typer(model.app, name="model")
app.add_typer(platform.app, name="platform")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("modeling-environment"))
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", help="Print the version.", callback=_print_version, is_eager=True),
    verbose: terminal.Verbose = False,
) -> None:
    pass


def main() -> None:
    gc.set_threshold(50_000)  # imports and set-up make many objects and little garbage
    atexit.register(gc.freeze)  # and there is no need to look for any on the way out
    terminal.handle_interrupts()
    watching.allow_forks()
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app(prog_name="me")
