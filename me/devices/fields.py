"""The fields of a DER: its nameplate, its state, and what it can be told. Positive power is drawn from the grid.

A DER has only the fields that apply to it, so its fields say what it can do.
"""

from functools import partial
from typing import Annotated, Generic

from me.fields import About, Flag, Number, Text

_Some = partial(About, always=False)

Points = list[list[float]] | bool  # of a curve; True is the default curve of IEEE 1547


class IdentityFields(Generic[Flag, Text]):
    """The part of a nameplate that ME fills in."""

    __slots__ = ()

    kind: Annotated[Text, About("", "A label, such as battery or pv. The other fields say what the DER can do.")]
    bus: Annotated[Text, About("", "Where it is connected.")]
    controllable: Annotated[Flag, About("", "Whether it takes commands.")]


class NameplateFields(Generic[Number, Flag]):
    """The part of a nameplate that a DER's source gives. It does not change during a run."""

    __slots__ = ()

    min_p_w: Annotated[Number, About("W", "The low end of its rated range; 0 if it takes no commands.")]
    max_p_w: Annotated[Number, About("W", "The high end of its rated range; 0 if it takes no commands.")]
    rated_va: Annotated[Number, _Some("VA", "The rating of an inverter that can give reactive power.")]
    smart_inverter: Annotated[Flag, _Some("", "True if it follows a power factor, curves and a ramp rate.")]
    capacity_wh: Annotated[Number, _Some("Wh", "What a battery stores.")]
    efficiency: Annotated[Number, _Some("share", "Of a battery, each way.")]
    reserve: Annotated[Number, _Some("share", "The state of charge that a battery's owner wants kept.")]
    cold_c: Annotated[Number, _Some("°C", "The temperature below which a heater's water is cold.")]
    deadband_wh: Annotated[Number, _Some("Wh", "The needed_wh at which a heater's thermostat switches on.")]
    least_w: Annotated[Number, _Some("W", "The least power of a charger that is on.")]
    on_off: Annotated[Flag, _Some("", "True if it draws either nothing or its max_p_w, as a water heater does.")]
    curtailable: Annotated[Flag, _Some("", "True if it feeds in all that it can unless it is held back, as PV does.")]
    price_per_mwh: Annotated[Number, _Some("per MWh", "What its owner is paid to supply energy, or to put it off.")]
    rise_per_mwh: Annotated[Number, _Some("per MWh", "Added to that price after each use.")]
    max_uses: Annotated[Number, _Some("count", "In how many of the market's intervals it may be used.")]
    charged_at_per_mwh: Annotated[Number, _Some("per MWh", "What was paid for a battery's energy at the start.")]


class PowerFields(Generic[Number]):
    """A measured power."""

    __slots__ = ()

    p_w: Annotated[Number, About("W", "The active power that was drawn. A DER's is that of the step before.")]
    q_var: Annotated[Number, About("var", "The reactive power that was drawn.")]


class MeteredFields(PowerFields[Number], Generic[Number, Flag]):
    """The part of a DER's state that ME fills in."""

    __slots__ = ()

    online: Annotated[Flag, About("", "False while it draws nothing and follows no command.")]


class StateFields(Generic[Number]):
    """The part of a DER's state that its source gives, for the step that begins."""

    __slots__ = ()

    min_p_w: Annotated[Number, _Some("W", "The least that it can draw in this step.")]
    max_p_w: Annotated[Number, _Some("W", "The most that it can draw in this step.")]
    own_p_w: Annotated[Number, _Some("W", "What it draws in this step with no command.")]
    own_q_var: Annotated[Number, _Some("var", "The reactive power that it draws with no command, if that is not 0.")]
    min_q_var: Annotated[Number, _Some("var", "The least that a q_var alone can get. Left out, it is -rated_va.")]
    max_q_var: Annotated[Number, _Some("var", "The most that a q_var alone can get. Left out, it is rated_va.")]
    tripped: Annotated[Number, _Some("", "1 while its protection keeps it off the grid, whatever it is told.")]
    soc: Annotated[Number, _Some("share", "A battery's state of charge.")]
    temperature_c: Annotated[Number, _Some("°C", "The temperature of a heater's water.")]
    needed_wh: Annotated[Number, _Some("Wh", "Until a car is charged, or a heater's thermostat is satisfied.")]
    available_w: Annotated[Number, _Some("W", "What the sun gives.")]
    departs: Annotated[Number, _Some("Unix s", "When the car leaves; null if none is there.")]
    fuel_wh: Annotated[Number, _Some("Wh", "What a generator can still give.")]
    stale: Annotated[Number, _Some("", "1 while a real device does not answer, and its values are old.")]


class ControlFields(Generic[Number, Flag]):
    """What a DER can be told. What a control leaves out stays with the default control, or else with the DER's own."""

    __slots__ = ()

    p_w: Annotated[Number, _Some("W", "A set point for active power.")]
    q_var: Annotated[Number, _Some("var", "A set point for reactive power.")]
    min_p_w: Annotated[Number, _Some("W", "The least that it may draw, by the set point or by its own control.")]
    max_p_w: Annotated[Number, _Some("W", "The most that it may draw, by the set point or by its own control.")]
    begins: Annotated[Number, _Some("Unix s", "When the control takes effect. Left out, on arrival.")]
    duration_s: Annotated[Number, _Some("s", "How long it holds from then. Left out, until the next command.")]
    export_limit_w: Annotated[Number, _Some("W", "The most that its customer's meter may feed in; 0 or more.")]
    import_limit_w: Annotated[Number, _Some("W", "The most that its customer's meter may draw; 0 or more.")]
    connected: Annotated[Flag, _Some("", "False stops it: no active and no reactive power.")]
    power_factor: Annotated[Number, _Some("", "A constant power factor. Positive draws var; negative feeds them in.")]
    volt_var: Annotated[Points, _Some("", "Points [voltage in pu, share of the rated VA drawn as var].")]
    watt_var: Annotated[Points, _Some("", "Points [share of the rated W drawn, share of the rated VA drawn as var].")]
    volt_watt: Annotated[Points, _Some("", "Points [voltage in pu, share of the rated W that may be fed in].")]
    ramp_w_per_s: Annotated[Number, _Some("W/s", "The fastest that its active power may change.")]
