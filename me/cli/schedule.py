"""`me schedule`."""

from pathlib import Path
from typing import Annotated

import typer

from me.cli.runs import parse_overrides
from me.cli.terminal import Verbose, exit_codes, say, warn
from me.phrases import short_path


def schedule(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="YAML that names the tables, or a workbook of them.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: schedules/NAME, after FILE.")] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Replace a key, as in method=optimal.")
    ] = None,
    xml: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write it as the grid operator's XML.")] = None,
    verbose: Verbose = False,
) -> None:
    """Schedule resources at least cost against a forecast of price and load."""
    with exit_codes():
        from me.findings import Findings
        from me.studies.schedule.output import write_schedule
        from me.studies.schedule.request import read_request

        findings = Findings()
        request = read_request(file, parse_overrides(overrides), findings)
        warn(findings.warnings)
        outcome, paths = write_schedule(request, out or Path("schedules", file.stem), xml, findings)
        for sentence in outcome.sentences():
            say(sentence)
        say(f"Written: {', '.join(map(short_path, paths))}")
