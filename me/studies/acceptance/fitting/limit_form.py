"""The form for a study of a scenario that asks for limits, curves, a disconnect or reactive power."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from me.arrays import Flags, Floats
from me.phrases import count, watts
from me.studies.acceptance.fitting.demand import Demand, Unservable, rounded
from me.studies.acceptance.fitting.form import frame
from me.studies.acceptance.fitting.needs import Needs
from me.studies.acceptance.fitting.room import LESS, MORE
from me.studies.acceptance.fitting.survey import Survey
from me.studies.acceptance.fitting.usual import Element

Keys = dict[str, Any]

_LEAST_W = 500.0  # or var: a DER, a customer or a flow that can be moved by less is not counted on
_TAKEN = 0.4  # of what can be moved, by the mildest limit
_VAR_TAKEN = 0.25  # of what the inverters have to spare
_SHIPPED_PU = 1.033  # the usual voltage at the PV that the curves were drawn for
_DEFAULT_ABOVE = 1.5  # the default export limit, as a factor on the highest that is posted
_OVER = 0.85  # the loading that passes, as a share of the usual


class LimitForm:
    """One such scenario on one study. All of its services that name a group get the same one. Raises Unservable."""

    def __init__(self, demand: Demand, needs: Needs, survey: Survey) -> None:
        assert survey.usual
        self._survey, self._usual, span = survey, survey.usual, survey.spans[demand.length_s]
        self._room_w = np.minimum(span.least_w, span.energy_wh * 3600 / demand.length_s)
        self._groups = {name: each for name, each in survey.groups.items() if needs.has(survey, span, each)}
        if not self._groups:
            raise Unservable(f"It needs {needs.ders}, and no group of the study has that.")
        self._group, self._said = "", list[str]()
        self._load_rise: float | None = None  # the factor on the loads, under a limit at the feeder head
        self.remarks: list[str] = []

        keys, settings = demand.keys, demand.scenario.config.grid_operator
        services, checks, more = [dict(each) for each in settings.services], keys["checks"], dict[str, Any]()
        self._has_group = any("group" in each for each in services)
        for kind in dict.fromkeys(each["type"] for each in services):
            getattr(self, f"_{kind}")(list(_forms([each for each in services if each["type"] == kind])))
        services = [each | {"group": self._group} if "group" in each else each for each in services]
        if settings.max_loading:
            more["grid_operator.max_loading"], checks = self._overload(settings.max_loading, checks)
        for source in (each for each in keys["der_sources"] if "default_control" in each):
            more |= self._defaults(source["default_control"], services)
        disturbances = [] if settings.max_loading else list(self._disturbances(keys.get("disturbances", ())))
        self.overrides = frame(demand, survey, checks) | more
        self.overrides |= {"grid_operator.services": services, "disturbances": disturbances}
        self.in_words = " ".join(self._said)

    def _choose(self, able: Flags, lacking: str) -> Flags:
        """Those of the DERs that are in the group with the most of them. One with all the DERs hides a wrong choice."""
        groups, everyone = self._groups, np.count_nonzero(self._survey.rated_w)
        if self._has_group and not self._group:
            sizes = {name: (each.sum() < everyone, (each & able).sum()) for name, each in groups.items()}
            self._group = max(groups, key=lambda name: (sizes[name][1] > 0, sizes[name]))
        able = able & (groups[self._group] if self._group else np.any(list(groups.values()), axis=0))
        if not able.any():
            raise Unservable(f"It needs {lacking}, and no group of the study has that.")
        return able

    @property
    def _who(self) -> str:
        return f"of {self._group}" if self._group else "of the feeder"

    def _export_limit(self, forms: list[Keys]) -> None:
        curtailable_w = self._room_w[MORE] * self._survey.having("curtailable")
        self._meter_limit(forms, -self._usual.meters_w, curtailable_w, "exports from PV that takes commands", "export")

    def _import_limit(self, forms: list[Keys]) -> None:
        room_w = self._survey.spans[max(self._survey.spans)].least_w[LESS]
        self._meter_limit(forms, self._usual.meters_w, room_w, "imports, and has a DER that can draw less", "import")

    def _meter_limit(self, forms: list[Keys], flows_w: Floats, room_w: Floats, needed: str, way: str) -> None:
        """The limits keep their ratios. Of those that are by customer, each goes to some of the study's customers."""
        behind = self._usual.behind
        movable_w = np.minimum(flows_w, behind @ room_w)
        ders = self._choose((movable_w > _LEAST_W).astype(float) @ behind > 0, f"a customer that {needed}")
        rows = np.flatnonzero(behind @ ders.astype(float))
        limits_w = [each for form in forms for each in (form.get("limit_w", 0), *form.get("limits_w", {}).values())]
        highest_w = _middle((flows_w - _TAKEN * movable_w)[rows]) if max(limits_w) else 0
        factor = highest_w / (max(limits_w) or 1)
        _scale(forms, "limit_w", factor)
        roles = list(dict.fromkeys(name for form in forms for name in form.get("limits_w", ())))
        for form in (each for each in forms if "limits_w" in each):
            cast = ((self._usual.customers[row], (*roles, None)[n % (len(roles) + 1)]) for n, row in enumerate(rows))
            shipped_w = form["limits_w"]
            form["limits_w"] = {name: rounded(shipped_w[role] * factor) for name, role in cast if role in shipped_w}
        size = "up to " * (len(set(limits_w) - {0}) > 1) + watts(rounded(highest_w))
        able = count(len(rows), "customer")
        self._said.append(f"Each customer {self._who} may {way} {size}. The DERs of {able} can lower the {way}.")

    def _generation_limit(self, forms: list[Keys]) -> None:
        usual = self._usual
        ders = self._choose((usual.own_w < -_LEAST_W) & (usual.feeds_in_w > 0), "a DER that feeds in by itself")
        highest = (1 - _TAKEN) * _middle(-usual.own_w[ders] / usual.feeds_in_w[ders])
        _scale(forms, "share", highest / max(form.get("share", 0) for form in forms))
        self._said.append(f"Each DER {self._who} may feed in up to {highest:.0%} of its rating.")

    def _disconnect(self, _: list[Keys]) -> None:
        self._choose(np.abs(self._usual.own_w) > _LEAST_W, "a DER that draws or feeds in by itself")
        self._said.append(f"Each DER {self._who} must stop.")

    def _volt_var(self, forms: list[Keys]) -> None:
        ders = self._choose(self._survey.having("smart_inverter"), "an inverter that follows curves")
        shift_pu = round(_middle(self._usual.voltage_pu[ders]) - _SHIPPED_PU, 3)
        for form in (each for each in forms if "curve" in each):
            form["curve"] = [[round(voltage_pu + shift_pu, 3), share] for voltage_pu, share in form["curve"]]
        self._said.append(f"Each inverter {self._who} must follow a curve.")
        self.remarks.append(f"The curve is moved by {shift_pu:+g} pu, to where the inverters' voltages are.")

    def _reactive_change(self, forms: list[Keys]) -> None:
        usual = self._usual
        spare_var = np.sqrt(np.maximum(usual.rated_va**2 - usual.own_w**2, 0)) - np.abs(usual.own_var)
        ders = self._choose(spare_var > _LEAST_W, "an inverter that has var to spare")
        asked_var = rounded(_VAR_TAKEN * spare_var[ders].sum())
        _scale(forms, "q_var", asked_var / max(abs(form.get("q_var", 0)) for form in forms))
        self._said.append(f"{self._group} is asked for a change of {watts(asked_var, 'var')}.")

    def _flow_limit(self, forms: list[Keys]) -> None:
        for form in forms:
            if "element" in form:
                element = self._element(lambda each: each.p_w < 0, "a line or transformer whose flow is reversed")
                form |= {"element": element.name, "min_p_w": rounded((1 - _TAKEN) * element.p_w)}
                self._said.append(f"At most {watts(-form['min_p_w'])} may flow back through {element.name}.")
                continue
            ders = self._choose((self._room_w[LESS] > _LEAST_W) & ~self._survey.switched, "a battery or a generator")
            if (head_w := float(self._usual.head_w)) < _LEAST_W:
                raise Unservable(f"It needs a feeder head that draws power, and the study's draws {watts(head_w)}.")
            room_w = min(self._room_w[LESS, ders].sum(), head_w)
            form["max_p_w"] = round(head_w - _TAKEN * room_w)
            load_w = max(head_w - self._usual.own_w.sum(), room_w)
            self._load_rise = round(1 + _TAKEN / 2 * room_w / load_w, 4)
            self._said.append(f"The feeder head may draw {watts(form['max_p_w'])}; unasked, it draws {watts(head_w)}.")

    def _element(self, is_meant: Callable[[Element], bool], lacking: str) -> Element:
        """The most loaded of those whose flow the DERs below them can halve."""
        for element in filter(is_meant, self._usual.elements):
            room_w = self._room_w[MORE if element.p_w < 0 else LESS] * ~self._survey.switched
            if (element.ders @ room_w)[0] > abs(element.p_w) / 2 > _LEAST_W:
                return element
        raise Unservable(f"It needs {lacking}, and the DERs below it must be able to halve that. The study has none.")

    def _overload(self, max_loading: float, checks: list[Keys]) -> tuple[float, list[Keys]]:
        """The standing order, and the checks. The element is overloaded from the start, since the order is lowered."""
        element = self._element(lambda _: True, "a line or transformer that has a rating and a flow")
        passing = rounded(_OVER * element.loading)
        loading = {"type": "loading", "elements": element.name, "max_loading": passing, "after": "1min"}
        loading["allowed_outside"] = "90s"  # of 6 min, for loads that switch
        self._said.append(f"{element.name} is at {element.loading:.0%} of its rating, and must get to {passing:.0%}.")
        self.remarks.append("Nothing limits how far the DERs below that element are held back.")
        return rounded(max_loading * passing), [loading, *(each for each in checks if each["type"] == "side_effects")]

    def _defaults(self, default: Keys, services: list[Keys]) -> Keys:
        """For each source that has PV in the group."""
        default = default | {"export_limit_w": rounded(_DEFAULT_ABOVE * max(each["limit_w"] for each in services))}
        sources = np.unique(self._survey.source[self._groups[self._group] & self._survey.having("curtailable")])
        self.remarks.append(f"ME gave the PV a default export limit of {watts(default['export_limit_w'])}.")
        return {f"der_sources.{position:.0f}.default_control": default for position in sources}

    def _disturbances(self, shipped: list[Keys]) -> Iterator[Keys]:
        for each in shipped:
            if each["type"] != "load":
                self.remarks.append("The source's voltage is left as it is.")
            elif self._load_rise:
                yield each | {"scale": self._load_rise}
            else:
                yield each | ({"at": self._group} if self._group else {})


def _forms(services: list[Keys]) -> Iterator[Keys]:
    """Each service and each of its changes, which may then be altered."""
    for service in services:
        if "changes" in service:
            service["changes"] = [dict(each) for each in service["changes"]]
        yield from (service, *service.get("changes", ()))


def _scale(forms: list[Keys], key: str, factor: float) -> None:
    for form in (each for each in forms if key in each):
        form[key] = rounded(form[key] * factor)


def _middle(values: Floats) -> float:
    return float(np.median(values))
