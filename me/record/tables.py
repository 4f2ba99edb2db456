"""The tables of a run folder and their columns."""

from typing import Literal, NamedTuple

from me.errors import InputError
from me.phrases import quote, suggest

TableName = Literal["voltages", "feeder_head", "ders", "branches", "controls"]


ALL_DERS = "*"  # the last row of the groups table
AREAS = ("internal", "external")  # the rows of the frequency table
RESOURCES = ("generator-1", "generator-2", "battery", "fleet")  # and of the regulation table


class Layout(NamedTuple):
    """After `time` come the labels and then the values. Each measurement has one row for each of the keys."""

    keys: tuple[str, ...]
    labels: tuple[str, ...]
    values: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return ("time", *self.labels, *self.values)


MEASURED = {
    "voltages": Layout(("bus", "phase"), ("bus", "phase"), ("voltage_pu", "angle_deg")),
    "feeder_head": Layout(("phase",), ("phase",), ("p_w", "q_var")),
    "ders": Layout(
        ("der",), ("der", "bus"), ("p_w", "q_var", "requested_p_w", "requested_q_var", "soc", "temperature_c")
    ),
    "branches": Layout(("element", "phase"), ("element", "phase"), ("p_w", "q_var", "current_a", "loading")),
    "der_buses": Layout(("bus",), ("bus",), ("p_w", "q_var")),
    "controls": Layout(("element",), ("element",), ("position",)),
    "groups": Layout(("group",), ("group",), ("p_w", "q_var", "requested_change_w")),
    "fleets": Layout(
        ("fleet",),
        ("fleet",),
        ("p_w", "q_var", "commanded", "soc", "temperature_c", "min_temperature_c", "needed_wh", "available_w"),
    ),
    "frequency": Layout(
        ("area",),
        ("area",),
        ("frequency_hz", "deviation_hz", "import_w", "ace_w", "net_load_w", "peak_deviation_hz", "peak_import_w"),
    ),
    "regulation": Layout(("resource",), ("resource",), ("requested_change_w", "change_w", "soc")),
    "market": Layout(("bus",), ("bus",), ("price_per_mwh", "rise_per_mwh", "load_w", "bid_w", "bought_wh")),
    "costs": Layout(("fleet",), ("fleet",), ("supplied_wh", "cost", "uses", "excess_uses", "needed_wh", "forgone_wh")),
    "links": Layout(("link",), ("link", "path"), ("sent", "delivered", "late", "overtaken", "lost", "delay_s")),
}
JOURNALED = {  # with a row whenever there is something to say
    "traces": Layout((), ("chart", "name"), ("value",)),
    "events": Layout((), ("kind", "subject", "message"), ()),
}
LAYOUTS = MEASURED | JOURNALED


def layout_of(table: str, others: tuple[str, ...] = ()) -> Layout:
    if table not in LAYOUTS:
        names = [*LAYOUTS, *others]
        raise InputError(
            f"There is no table {quote(table)}. {suggest(table, names, 'Choose from ' + ', '.join(names))}"
        )
    return LAYOUTS[table]
