"""The page's routes. None takes a path, so no file is served but the page's own."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import orjson
from fastapi import FastAPI, HTTPException, Query
from pydantic import FiniteFloat
from starlette.responses import HTMLResponse, Response
from starlette.types import ASGIApp

from me.errors import InputError
from me.phrases import iso, printable, times_shown_in
from me.record.run import damage_to
from me.report.page import plotly_js
from me.view.curves import charts_of
from me.view.guard import ReadOnly
from me.view.markup import html, piece, templates
from me.view.moment import Moment, Tab
from me.view.names import NOUNS, Kind
from me.view.paging import page_of
from me.view.shown_run import ShownRun
from me.view.snapshot import Snapshot

Number = Annotated[int, Query(ge=0)]
Text = Annotated[str, Query(max_length=1000)]


def page_app(runs: Sequence[ShownRun]) -> ASGIApp:
    """`runs` may grow while it serves."""
    return ReadOnly(routes(runs))


def routes(runs: Sequence[ShownRun]) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)

    @contextmanager
    def opened(run: int) -> Iterator[tuple[ShownRun, Snapshot]]:
        if run >= len(runs):
            raise HTTPException(404, "There is no such run.")
        try:
            with damage_to(runs[run].run.folder):
                now = runs[run].now()
                with times_shown_in(now.run.site.clock.zone):
                    yield runs[run], now
        except InputError as error:
            raise HTTPException(409, printable(str(error))) from None

    @app.get("/")
    def page() -> Response:
        return HTMLResponse(templates("view.html.jinja").render())

    @app.get("/plotly.min.js")
    def plotly() -> Response:
        return Response(plotly_js(), media_type="text/javascript")

    @app.get("/page.js")
    def script() -> Response:
        return Response(templates("view.js.jinja").render(), media_type="text/javascript")

    @app.get("/state")
    def state(run: Annotated[int | None, Query(ge=0)] = None, have: Text = "") -> Response:
        """Of the pieces, only those whose digests are not in `have`. With no `run`, it is the latest."""
        if not runs:
            return _json({"run": None})
        run = len(runs) - 1 if run is None else run
        with opened(run) as (shown, now):
            pieces, problems, is_whole = shown.overview.pieces(now)
            pieces["header"] = piece(html("header", now, [each.run.name for each in runs], run, problems))
            if is_whole and not now.is_going:
                shown.end_shown_at = min(shown.end_shown_at, time.monotonic())
            failures = [check.figures.get("failed_at") for check in now.run.checks if not check.passed]
            return _json(
                {
                    "run": run,
                    "title": printable(f"{now.run.name}: {now.run.status}"),
                    "going": now.is_going,
                    "whole": is_whole,
                    "version": f"{now.run.status} {now.changed_at_ns}",
                    "failed_at": min(filter(None, failures), default=None),
                    "digests": [each.digest for each in pieces.values()],
                    "pieces": {place: each.json for place, each in pieces.items() if each.digest not in have},
                }
            )

    @app.get("/moment")
    def moment(
        run: Number = 0, at: Text = "", tab: Tab = "ders", wanted: Text = "", sort: Text = "", page: Number = 0
    ) -> Response:
        with opened(run) as (shown, now):
            step, clock = Moment(now, shown.names, at), now.run.site.clock
            listing = step.listing(tab)
            rows = listing.show(wanted, sort, page)
            return _json(
                {
                    "time": step.time,
                    "text": iso(step.time),
                    "step": step.step,
                    "last_step": step.last_step,
                    "start": clock.start_time,
                    "step_s": clock.timestep_s,
                    "told": html("told", step, run, tab, clock.zone),
                    "list": html("listing", listing, rows, sort),
                }
            )

    @app.get("/observation")
    def observation(run: Number = 0, at: Text = "") -> Response:
        """As a DERMS gets it over HTTP."""
        with opened(run) as (shown, now):
            step = Moment(now, shown.names, at)
            if step.observation is None:
                raise InputError(step.lack)
            return Response(step.observation.to_json(), media_type="application/json")

    @app.get("/search")
    def search(run: Number = 0, text: Text = "", kind: Kind | None = None, page: Number = 0) -> Response:
        with opened(run) as (shown, _):
            positions, exact = shown.names.search(text, kind)
            found = page_of(positions, page)
            exact = shown.names.all[positions[0]] if len(positions) == 1 else exact
            listed = html("matches", [shown.names.all[at] for at in found.positions], found, NOUNS)
            return _json({"html": listed, "exact": exact and {"kind": exact.kind, "name": exact.name}})

    @app.get("/curves")
    def curves(
        kind: Kind, name: Text, run: Number = 0, since: FiniteFloat | None = None, until: FiniteFloat | None = None
    ) -> Response:
        with opened(run) as (shown, now):
            named, zoom = shown.names.get(kind, name), None if since is None or until is None else (since, until)
            plots, note = charts_of(now, named, zoom)
            groups, joined = shown.names.groups_at.get(named.bus, []), shown.names.joined_to(named)
            text = html("curves", named, groups, joined, plots, note, NOUNS)
            return _json({"html": text, "figures": {plot.id: plot.figure for plot in plots}})

    return app


def _json(content: dict[str, Any]) -> Response:
    return Response(orjson.dumps(content), media_type="application/json")
