"""A schedule as CSV, as the grid operator's XML and as a page."""

import csv
import io
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from me.arrays import Floats
from me.errors import InputError, MEError
from me.files.table import spreadsheet_text
from me.files.text import write_atomically
from me.findings import Findings
from me.model.locations import group_name
from me.phrases import iso, printable, short_path
from me.services.power_change import PowerChange
from me.services.service import Service, group_id
from me.services.service_xml import posted_xml
from me.studies.schedule.outcome import Outcome, outcome_of
from me.studies.schedule.page import page_of
from me.studies.schedule.request import Request


def write_schedule(request: Request, folder: Path, xml: Path | None, findings: Findings) -> tuple[Outcome, list[Path]]:
    makers = {folder / "schedule.csv": _uses, folder / "intervals.csv": _intervals, folder / "schedule.html": page_of}
    if xml:
        if request.times is None:
            raise InputError(
                "--xml needs to know when the intervals are, and the forecast has no dates. Set start_time."
            )
        if xml.resolve() in map(Path.resolve, makers):
            raise InputError(f"--xml {short_path(xml)} is another file of the schedule. Choose another name.")
        makers[xml] = _services
    for path in makers:
        if path.resolve() in findings.hashes:
            raise InputError(f"{short_path(path)} is an input, and would be written over. Choose another place.")
        if path.is_dir() or any(parent.is_file() for parent in path.parents):
            raise InputError(f"{short_path(path)} is a folder, or lies below a file. Choose another place.")
    outcome = outcome_of(request)
    for path, make in makers.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, make(outcome))
        except OSError as error:
            raise MEError(f"ME could not write {short_path(path)}: {error.strerror}.") from error
    return outcome, list(makers)


def _uses(outcome: Outcome) -> bytes:
    schedule = outcome.schedule
    interval, resource = np.nonzero(schedule.p_w.T)
    names = np.array([spreadsheet_text(printable(name)) for name in outcome.request.portfolio.names], dtype=object)
    figures = {"p_w": schedule.p_w, "price_per_mwh": schedule.price_per_mwh, "cost": schedule.resource_costs}
    return _csv(
        {name: np.array(cells, dtype=object)[interval] for name, cells in _when(outcome.request).items()}
        | {"resource": names[resource], "kind": schedule.problem.resources.kind[resource].tolist()}
        | {name: _cells(matrix[resource, interval]) for name, matrix in figures.items()}
    )


def _intervals(outcome: Outcome) -> bytes:
    schedule, problem = outcome.schedule, outcome.request.problem
    figures = {"price_per_mwh": problem.price_per_mwh, "load_w": problem.load_w}
    figures |= {f"{kind}_p_w": p_w for kind, p_w in schedule.by_kind().items()}
    figures |= {"demand_w": schedule.demand_w, "cost": schedule.costs}
    return _csv(_when(outcome.request) | {name: _cells(values) for name, values in figures.items()})


def _when(request: Request) -> dict[str, list[str]]:
    times = [""] * len(request.numbers) if request.times is None else list(map(iso, request.times.tolist()))
    return {"interval": _cells(request.numbers), "time": times}


def _cells(values: Floats) -> list[str]:
    return [f"{value:.12g}" for value in (np.round(values, 9) + 0).tolist()]


def _csv(columns: Mapping[str, Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(itertools.chain([columns], zip(*columns.values(), strict=True)))
    return text.getvalue().encode()


def _services(outcome: Outcome) -> bytes:
    """A service for each stretch in which a group's power and the price stay the same."""
    request, problem = outcome.request, outcome.request.problem
    assert request.times is not None
    groups, rows = np.unique([group_id(group_name(group)) for group in request.portfolio.groups], return_inverse=True)
    p_w = np.zeros((len(groups), problem.shape[1]))
    np.add.at(p_w, rows, outcome.schedule.p_w)
    stretches = []
    for group, powers in zip(groups.tolist(), np.round(p_w, 3).tolist(), strict=True):
        first = 0
        for (power, price), alike in itertools.groupby(zip(powers, problem.price_per_mwh.tolist(), strict=True)):
            length = len(list(alike))
            if power:
                stretches.append((float(request.times[first]), group, length * problem.interval_s, power, price))
            first += length
    return posted_xml(
        [
            Service(
                f"service{n}",
                f"service{n}",
                PowerChange.service_type,
                group,
                PowerChange(power),
                time,
                0,
                seconds,
                price,
            )
            for n, (time, group, seconds, power, price) in enumerate(sorted(stretches), 1)
        ]
    )
