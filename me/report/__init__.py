"""`report.html`: one file that opens offline, drawn from the run folder alone."""

from functools import cache
from pathlib import Path

from jinja2 import Template

from me.errors import MEError
from me.files.text import write_atomically
from me.phrases import short_path
from me.record.folder import REPORT
from me.record.run import Run
from me.report.contents import contents_of
from me.report.page import render, template


def write_report(run: Run, plotly_beside: bool = False) -> Path:
    contents = contents_of(run)
    page = render(report_template(), contents.figures, plotly_beside, report=contents)
    try:
        write_atomically(run.folder / REPORT, page)
    except OSError as error:
        raise MEError(f"ME could not write {short_path(run.folder / REPORT)}: {error.strerror}.") from error
    return run.folder / REPORT


@cache
def report_template() -> Template:
    return template(Path(__file__).parent / "report.html.jinja")
