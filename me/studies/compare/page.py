"""A comparison as a page that opens offline."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from me.phrases import short_path
from me.record.folder import REPORT
from me.report.drawing import Plot
from me.report.page import render, template
from me.studies.compare.charts import charts_of
from me.studies.compare.runs import UNGRADED, RunPair
from me.studies.compare.suites import SuitePair

_HERE = Path(__file__).parent


def page_of_runs(pair: RunPair, agreement: str, file: Path) -> bytes:
    """`file` is where the page will be, which its links start from."""
    plots, folders = charts_of(pair, ""), [run.folder for run in pair.runs]
    return _render("runs", plots, file, folders=folders, pair=pair, agreement=agreement, plots=plots)


def page_of_suites(pair: SuitePair, file: Path) -> bytes:
    plots = [charts_of(row.pair, f"scenario-{n}-") if row.pair else [] for n, row in enumerate(pair.scenarios)]
    folders = [suite.folder for suite in pair.suites]
    return _render("suites", [plot for each in plots for plot in each], file, folders=folders, pair=pair, plots=plots)


def _render(name: str, charts: Sequence[Plot], file: Path, **values: Any) -> bytes:
    def report_link(folder: Path | None) -> str:
        if folder is None or not (folder / REPORT).is_file():
            return ""
        return quote(os.fsencode(Path(os.path.relpath(folder.resolve() / REPORT, file.resolve().parent)).as_posix()))

    page = template(_HERE / f"{name}.html.jinja", report_link=report_link, short_path=short_path)
    return render(page, {chart.id: chart.figure for chart in charts}, ungraded=UNGRADED, **values)
