"""Holds what a service names against the feeder: its phase, its element, its customers, and its table of limits."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from me.devices.curves import pushes_voltage_away
from me.errors import InputError
from me.files.limit_table import EVERY_CUSTOMER, LIKE_KW_BELOW, read_limits
from me.files.limits import MAX_ERRORS
from me.findings import Findings
from me.grid_operator.moving_limits import postings, with_postings
from me.grid_operator.rules.rule import ServiceArea
from me.model.feeder import find_element
from me.model.opendss.elements import Elements
from me.phrases import count, number, short_path, some
from me.record.site import SiteModel
from me.services.band import Band
from me.services.flow_limit import FlowLimit
from me.services.meter_limit import MeterLimit
from me.services.service import ANOTHER_SERVICE, Service
from me.services.volt_var import VoltVar


def on_the_feeder(service: Service, area: ServiceArea, findings: Findings) -> Service:
    """The service with the feeder's own names, and with a table's limits as its changes. Raises InputError."""
    site, changes = area.site, [each for each in service.amendments if each.form]
    forms = [(service, service.place), *((each.form, each.place) for each in changes if each.form)]
    untils = [*(each.time for each in service.amendments), inf][: len(forms)]
    named = [_named(form, at, site, findings) for form, at in forms]
    for form, (_, at) in zip(named, forms, strict=True):
        if form.subject != named[0].subject:
            raise InputError(f"{at}: a change cannot move a limit to another element. {ANOTHER_SERVICE}")
    if isinstance(request := named[0].request, FlowLimit) and request.element is not None:
        _require_radial(request.element, area.elements, service.place)
    of_forms = [_unfolded(form, until, site, findings) for form, until in zip(named, untils, strict=True)]
    return with_postings(service, of_forms)


def _named(form: Service, place: str, site: SiteModel, findings: Findings) -> Service:
    request, feeder = form.request, site.feeder
    if isinstance(request, Band) and request.phase not in (None, *feeder.head_phases):
        hint = f"Choose from {', '.join(feeder.head_phases)}."
        raise InputError(f"{place}: this is for phase {request.phase}, which the feeder head lacks. {hint}")
    if isinstance(request, VoltVar) and pushes_voltage_away(request.curve):
        findings.warn(
            f"{place}: this curve feeds in more var as the voltage rises, which drives the voltage further out. "
            f"Check its sign. At {number(request.curve[-1][0])} pu a usual curve draws var, which is positive in "
            "`curve` and negative in <CurveData>."
        )
    if isinstance(request, FlowLimit) and request.element is not None:
        element = find_element(request.element.strip(), {branch.element for branch in feeder.branches}, place)
        return replace(form, request=replace(request, element=element))
    if isinstance(request, MeterLimit):
        if (not form.group or form.group in site.groups) and not _members(form, site):
            raise InputError(f"{place}: {form.subject} has no customer, so there is no meter to limit.")
        if 0 < (highest_w := max([request.limit_w or 0, *(request.limits_w or {}).values()])) < LIKE_KW_BELOW:
            findings.warn(f"{place}: this limit is at most {number(highest_w)} W. If you meant kW, write it in W.")
        if request.limits_w:
            customers = _customers(dict.fromkeys(request.limits_w, place), form, place, site, findings)
            limits_w: dict[str, float] = {}
            for name, limit_w in request.limits_w.items():
                if (customer := customers[name]) and limits_w.setdefault(customer, limit_w) != limit_w:
                    raise InputError(f"{place}: the customer {customer} has two limits. Keep one.")
            return replace(form, request=replace(request, limits_w=limits_w))
    return form


def _require_radial(name: str, elements: Elements, place: str) -> None:
    """ME must be able to tell which DERs can change the element's flow, and by how much."""
    element = elements.by_name[name]
    if not element.feeds:
        raise InputError(
            f"{place}: {name} is open or has no supply, so nothing flows through it. Name another element."
        )
    beside = [
        other
        for other, each in elements.by_name.items()
        if other != name and {*each.feeds} & {*element.feeds} and each.bus == element.bus
        if {*each.phases} & {*element.phases}
    ]
    if beside or not elements.sections.cut_off([name]):
        how = f"in parallel with {some(beside)}" if beside else "in a loop"
        raise InputError(
            f"{place}: {name} is {how}, so ME cannot tell how much of a DER's power it carries. Name an element "
            "that is the only supply of what it feeds, or leave out `element` for the feeder head."
        )


def _unfolded(form: Service, until: float, site: SiteModel, findings: Findings) -> list[tuple[float, Service]]:
    if not (isinstance(request := form.request, MeterLimit) and request.path):
        return [(-inf, form)]
    rows = read_limits(request.path, request, request.direction, site.clock, findings)
    firsts = dict(zip(rows.customers.tolist()[::-1], range(len(rows.customers))[::-1], strict=True))
    places = {name: rows.place(firsts[row]) for row, name in enumerate(rows.names) if name != EVERY_CUSTOMER}
    customers = _customers(places, form, short_path(request.path), site, findings) if places else {}
    return postings(form, until, rows, [customers.get(name, name) for name in rows.names], site.clock, findings)


def _members(form: Service, site: SiteModel) -> set[str]:
    buses = set(site.groups.get(form.group, site.feeder.buses))
    return {customer.name for customer in site.feeder.customers if customer.bus in buses}


def _customers(
    places: Mapping[str, str], form: Service, source: str, site: SiteModel, findings: Findings
) -> dict[str, str | None]:
    """The customer that each name means, or None for one outside the service's group."""
    own, found, members = Findings(), {}, _members(form, site)
    for name, place in places.items():
        if len(own.errors) < MAX_ERRORS:
            with own.collect():
                found[name] = site.feeder.customers.require(name, place).name
    own.raise_errors()
    if outside := sorted(set(found.values()) - members):
        cause = f"{source} has limits for {count(len(outside), 'customer')} outside {form.group}"
        if members.isdisjoint(found.values()):
            raise InputError(f"{cause}, and for none in it: {some(outside)}. Name their group, or leave it out.")
        findings.warn(f"{cause}, which ME leaves out: {some(outside)}.")
    return {name: customer if customer in members else None for name, customer in found.items()}
