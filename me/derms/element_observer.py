"""What a DERMS sees of the lines and transformers. Nothing here is worked out until the DERMS looks."""

import math
import threading
from functools import cached_property, partial

import numpy as np

from me.arrays import Floats
from me.derms.column_json import ColumnJSON
from me.derms.records import Makers
from me.derms.snapshot import ElementReadings
from me.derms.views import ElementView, Flow
from me.edm.interface import Measurement
from me.fields import fields_of
from me.model.feeder import Feeder, find_element
from me.model.opendss.elements import Elements

_COLUMNS = tuple(fields_of(Flow))


class ElementObserver:
    """The maker of the elements' part of the site and of the observations."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._one_at_a_time = feeder, threading.Lock()
        self._elements: Elements | None = None
        self._latest: tuple[Measurement, Floats] | None = None

    def elements(self) -> Elements:
        with self._one_at_a_time:
            self._elements = self._elements or Elements(self._feeder)
            return self._elements

    def views(self) -> dict[str, ElementView]:
        return {
            name: ElementView(
                bus=each.bus,
                feeds=list(each.feeds),
                phases=list(each.phases),
                rating_a=_or_none(each.rating_a),
                rating_va=_or_none(each.rating_va),
            )
            for name, each in self.elements().by_name.items()
        }

    def below(self, element: str) -> list[str]:
        elements = self.elements()
        return elements.sections.cut_off([find_element(element, elements.by_name, "below")])

    def flows(self, measured: Measurement) -> Floats:
        latest = self._latest
        if latest is None or latest[0] is not measured:
            self._latest = latest = measured, measured.element_flows(self.elements())
        return latest[1]

    def arrays(self, time: float, readings: ElementReadings | None) -> Makers:
        return {
            "element_p_w": partial(self._column, readings, 0),
            "element_q_var": partial(self._column, readings, 1),
            "element_loading": partial(self._column, readings, 2),
            "element_age_s": partial(self._age_s, time, readings),
        }

    def records(self, readings: ElementReadings | None) -> dict[str, Flow]:
        """Of those that have been measured and heard."""
        named = zip(self._feeder.elements, self._rows(readings).tolist(), strict=True)
        return {
            name: Flow(p_w=p_w, q_var=q_var, loading=_or_none(loading))
            for name, (p_w, q_var, loading) in named
            if not math.isnan(p_w)
        }

    def json(self, readings: ElementReadings | None) -> bytes:
        rows = self._rows(readings)
        known = ~np.isnan(rows[:, 0])
        writer = self._writer if known.all() else self._writer.only(known)
        return writer.of([(slice(None), dict(zip(_COLUMNS, rows[known].T, strict=True)))])

    @cached_property
    def _writer(self) -> ColumnJSON:
        return ColumnJSON(self._feeder.elements)

    def _rows(self, readings: ElementReadings | None) -> Floats:
        return readings.flows() if readings else np.full((len(self._feeder.elements), len(_COLUMNS)), np.nan)

    def _column(self, readings: ElementReadings | None, column: int) -> Floats:
        return self._rows(readings)[:, column].copy()

    def _age_s(self, time: float, readings: ElementReadings | None) -> Floats:
        p_w = self._column(readings, 0)
        if readings is None:
            return p_w
        times = readings.time if readings.times is None else readings.times
        return np.where(np.isnan(p_w), np.nan, np.round(time - times, 6))


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value
