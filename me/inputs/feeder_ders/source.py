"""The source `feeder_ders`."""

from dataclasses import dataclass, field

from me.errors import InputError
from me.inputs.feeder_ders.batteries import OwnBatteries
from me.inputs.feeder_ders.inverters import OwnPV
from me.inputs.inverters.keys import InverterKeys
from me.inputs.source import CompoundSource, DERSource, SourceContext
from me.model.opendss.own_ders import OwnDER, element_of, is_wye_on_three_wires, own_ders
from me.model.opendss.own_dispatch import OwnDispatch
from me.phrases import short_path, some


@dataclass(kw_only=True, eq=False)
class FeederDERs(InverterKeys, CompoundSource):
    """The feeder's enabled PVSystem and Storage elements, as a fleet of each."""

    _dispatch: OwnDispatch | None = field(default=None, init=False)

    def members(self, context: SourceContext) -> list[DERSource]:
        if not (context.locator and context.clock):
            return []
        path = context.locator.feeder.path
        self._dispatch = dispatch = OwnDispatch(path, context.clock, context.load_shapes)
        found, begin = own_ders(dispatch.circuit), f"{context.place}: {short_path(path)}"
        if not found:
            hint = "Remove this source, and add DERs with the types pv and batteries."
            raise InputError(f"{begin} has no PVSystem or Storage element that is enabled. {hint}")
        ders, cut_off = [der for der in found if der.phases], [der.element for der in found if not der.phases]
        dark = f"has no voltage at {some(cut_off)}, on one phase or on all" if cut_off else ""
        if not ders:
            raise InputError(f"{begin} {dark}. Connect them in the feeder, or remove this source.")
        if cut_off:
            context.warn(f"{begin} {dark}, so feeder_ders leaves them as they are.")
        for surprise in _surprises(dispatch, ders):
            context.warn(f"{begin} {surprise}")
        kinds = {fleet: [der for der in ders if der.kind == fleet.kind] for fleet in (OwnPV, OwnBatteries)}
        return [fleet(dispatch, its_ders, self) for fleet, its_ders in kinds.items() if its_ders]

    def close(self) -> None:
        if self._dispatch:
            self._dispatch.circuit.close()


def _surprises(dispatch: OwnDispatch, ders: list[OwnDER]) -> list[str]:
    """Where the DERs will not do what the elements would have."""
    surprises = []
    if dispatch.controls:
        surprises.append(
            f"has {some(dispatch.controls)}, which feeder_ders switches off. "
            "Each DER keeps the setting that such a control gave it at the start, until a command changes it."
        )
    elements = {der.element: element_of(dispatch.circuit.engine, der.element) for der in ders}
    if special := [name for name, element in elements.items() if element.Balanced or element.LimitCurrent]:
        surprises.append(
            f"sets Balanced or LimitCurrent for {some(special)}, which feeder_ders does not follow. "
            "A DER draws the same power on each of its phases, with no limit on its current."
        )
    if forming := [name for name, element in elements.items() if element.ControlMode_str.lower() == "gfm"]:
        surprises.append(
            f"sets ControlMode=GFM for {some(forming)}, which feeder_ders does not follow. "
            "A DER follows the grid, so it holds up no island."
        )
    buses = dispatch.circuit.feeder.buses
    if wyes := [der.element for der in ders if is_wye_on_three_wires(elements[der.element], buses[der.bus])]:
        surprises.append(
            f"connects {some(wyes)} in wye on a three-wire bus. feeder_ders connects them between the phases, "
            "so their power may differ from that in OpenDSS. Give them conn=delta."
        )
    return surprises
