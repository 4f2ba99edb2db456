"""The sweep's `report.html`. Like a run's, it opens offline."""

from pathlib import Path

from me.files.text import write_atomically
from me.record.folder import REPORT
from me.report.page import render, template
from me.studies.outcome import Outcome, Row
from me.studies.page.charts import figure_charts, limit_charts, maps_of
from me.studies.page.units import unit_of_key
from me.studies.request import label_of, text_of

_HERE = Path(__file__).parent
_MOST_ROWS = 2000


def write_page(outcome: Outcome) -> None:
    def link(row: Row) -> str | None:
        """A run that crashed has no report, and one that was refused has no folder."""
        names = (name for name in (REPORT, "output.log", "summary.json") if (row.folder / name).exists())
        return next((f"{outcome.link(row)}/{name}" for name in names), None)

    limits, figures = limit_charts(outcome, link), figure_charts(outcome, link)
    page = render(
        template(_HERE / "sweep.html.jinja", text=text_of, label=label_of, link=link, unit=unit_of_key),
        [*limits, *figures],
        outcome=outcome,
        request=outcome.request,
        maps=maps_of(outcome),
        limit_charts=limits,
        figure_charts=figures,
        most_rows=_MOST_ROWS,
    )
    write_atomically(outcome.folder / REPORT, page)
