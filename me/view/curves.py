"""The curves of one DER, customer or bus."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from me.arrays import Floats
from me.derms.recording.reader import Recording
from me.report.drawing import BLUE, GREY, ORANGE, PALETTE, STRETCHES, Plot, line, time_chart
from me.report.series import Thinned, Trace
from me.view.names import Named
from me.view.snapshot import Snapshot
from me.view.table_parts import curves_of

# The title of each chart, its unit, the factor to that, and its fields.
_CHARTS = [
    ("Active power", "kW", 1e-3, ("min_p_w", "max_p_w", "own_p_w", "p_w", "set_point_w", "requested_p_w")),
    ("State of charge", "%", 100, ("soc",)),
    ("Tank temperature", "°C", 1, ("temperature_c",)),
    ("Energy", "kWh", 1e-3, ("needed_wh", "fuel_wh")),
    ("Reactive power", "kvar", 1e-3, ("own_q_var", "q_var", "requested_q_var")),
    ("Out of service", "1 is yes", 1, ("offline", "tripped", "stale")),
]
_RANGE, _OWN, _ASKED = line(GREY, "dot", 1), line(ORANGE, width=1), line("#222", "dash")
_STYLES = {"min_p_w": _RANGE, "max_p_w": _RANGE, "own_p_w": _OWN, "own_q_var": _OWN}
_STYLES |= dict.fromkeys(("set_point_w", "requested_p_w", "requested_q_var"), _ASKED)
_ONLY_IF_NOT_NIL = ("Reactive power", "Out of service")
_TABLES = {"der": "ders", "customer": "customers", "bus": "voltages"}


class Curves(NamedTuple):
    """Values over time by field, and a sentence on where they are from."""

    times: Floats
    fields: dict[str, Floats]
    note: str


def charts_of(now: Snapshot, named: Named, zoom: tuple[float, float] | None) -> tuple[list[Plot], str]:
    """Within `zoom` they have as many points again as over the whole run, and in both they keep every extreme."""
    times, fields, note = _curves(now, named)
    charts = [("Voltage", "per unit", 1, tuple(fields))] if named.kind == "bus" else _CHARTS
    plots = []
    for number, (title, unit, scale, names) in enumerate(charts):
        own = {name: fields[name] for name in names if name in fields and not np.isnan(fields[name]).all()}
        if own and (title not in _ONLY_IF_NOT_NIL or any(np.nanmax(np.abs(each)) > 0.5 for each in own.values())):
            styles = (_STYLES.get(name) or line(colour, width=2) for name, colour in _with_colours(own))
            traces = [
                _trace(now, name, times, values, scale, zoom) | style
                for (name, values), style in zip(own.items(), styles, strict=True)
            ]
            plots.append(time_chart(now.cut, f"curves-{number}", title, unit, traces))
    return plots, note


def _with_colours(fields: dict[str, Floats]) -> list[tuple[str, str]]:
    colours = iter(PALETTE)
    return [(name, BLUE if name in _STYLES else next(colours, GREY)) for name in fields]


def _trace(
    now: Snapshot, name: str, times: Floats, values: Floats, scale: float, zoom: tuple[float, float] | None
) -> Trace:
    clock = now.cut.site.clock
    start, kept = clock.start_time, _extremes(values)
    if zoom:
        first, last = np.searchsorted(times, zoom).tolist()
        first = max(first - 1, 0)
        kept = np.union1d(kept, first + _extremes(values[first : last + 1]))
    every_point = Thinned(start, start + clock.timestep_s / 2, 1)
    return every_point.add(times[kept], values[kept]).trace(name, scale)


def _extremes(values: Floats) -> np.ndarray:
    """The positions of the lowest, the highest and a gap in each stretch. It does without the sorting of `Thinned`."""
    if (length := -(-len(values) // STRETCHES)) <= 2:
        return np.arange(len(values))
    stretches = np.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)
    empty, firsts = np.isnan(stretches), np.arange(len(stretches)) * length
    lowest, highest = np.where(empty, np.inf, stretches).argmin(1), np.where(empty, -np.inf, stretches).argmax(1)
    found = [firsts + lowest, firsts + highest, (firsts + empty.argmax(1))[empty.any(1)], [0, len(values) - 1]]
    return np.unique(np.concatenate(found).clip(max=len(values) - 1))


@lru_cache(maxsize=4)  # for a zoom
def _curves(now: Snapshot, named: Named) -> Curves:
    record = now.recording
    if not (isinstance(record, Recording) and len(record.times)):
        return _logged(now, named)
    if named.kind == "der":
        times, fields = record.der_curves(named.name)
        fields |= {"offline": 1.0 - fields["online"]} if "online" in fields else {}
        return Curves(times, fields, "As the DER really was at each step. own_p_w is what it would draw unasked.")
    times, fields = (record.bus_curves if named.kind == "bus" else record.customer_curves)(named.name)
    return Curves(times, fields, "As the DERMS was told at each step.")


def _logged(now: Snapshot, named: Named) -> Curves:
    run, table = now.run, _TABLES[named.kind]
    lack = f" {now.recording}" if isinstance(now.recording, Exception) else ""
    if table not in run.tables:
        return Curves(np.empty(0), {}, f"There are no curves, since the table {table} was not logged.{lack}")
    note, feeder = f"From the table {table}.{lack}", run.site.feeder
    if named.kind != "bus":
        times, columns = curves_of(run, table, [named.row], run.layout(table).values)
        return Curves(times, {name: each[:, 0] for name, each in columns.items()}, note)
    rows = {node.phase: row for row, node in enumerate(feeder.nodes) if node.bus == named.name}
    times, columns = curves_of(run, table, list(rows.values()), ["voltage_pu"]) if rows else (np.empty(0), {})
    return Curves(times, {phase: columns["voltage_pu"][:, at] for at, phase in enumerate(rows)}, f"To neutral. {note}")
