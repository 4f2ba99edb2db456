"""The tables of a run folder and their columns. A column is only ever added, at the end of its table."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from me.devices.fields import PowerFields, StateFields
from me.fields import Column, columns_of
from me.record.rounding import RoundedColumn

# Those that `log.tables` chooses among.
TableName = Literal["voltages", "feeder_head", "ders", "branches", "controls", "customers"]

ALL_DERS = "*"  # the last row of the groups table
AREAS = ("internal", "external")  # the rows of the frequency table
RESOURCES = ("generator-1", "generator-2", "battery", "fleet")  # and of the regulation table


@dataclass(frozen=True)
class Table:
    """The layout of a table: `time`, then the labels that say what a row is about, then the columns of numbers."""

    name: str
    labels: tuple[str, ...]
    columns: Sequence[Column]
    key_count: int | None = None  # how many of the first labels tell the rows of one time apart; None is all
    ends_with: str = ""  # a label that stands after the numbers

    @property
    def keys(self) -> tuple[str, ...]:
        return self.labels[: self.key_count]

    @property
    def values(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def rounded(self) -> dict[str, RoundedColumn]:
        return {column.name: column for column in self.columns if isinstance(column, RoundedColumn)}

    @property
    def header(self) -> tuple[str, ...]:
        first = (label for label in self.labels if label != self.ends_with)
        return ("time", *first, *self.values, *filter(None, [self.ends_with]))

    def to_json(self) -> dict[str, Any]:
        return {"labels": self.labels, "columns": [asdict(column) for column in self.columns]}

    @classmethod
    def from_json(cls, name: str, data: dict[str, Any]) -> "Table":
        return cls(name, tuple(data["labels"]), [Column(**column) for column in data["columns"]])


_POWER = columns_of(PowerFields, "p_w", "q_var")
_SOC, _TEMPERATURE, _NEEDED, _AVAILABLE = columns_of(StateFields, "soc", "temperature_c", "needed_wh", "available_w")
_REQUESTED_CHANGE = Column("requested_change_w", "W", "The change of power that is asked for.")

VOLTAGE = RoundedColumn("voltage_pu", "pu", "The magnitude, to neutral.", bits=20, decimals=4)
LOADING = RoundedColumn("loading", "share", "The current over its rating.", bits=15, decimals=4)
METER_P, METER_Q = (RoundedColumn(**asdict(column), bits=6) for column in _POWER)

_VOLTAGES = [VOLTAGE, RoundedColumn("angle_deg", "°", "The angle.", bits=9)]
_DERS = [
    *_POWER,
    Column("requested_p_w", "W", "What a command or the DER's own control asked for."),
    Column("requested_q_var", "var", "The same for reactive power."),
    _SOC,
    RoundedColumn(**asdict(_TEMPERATURE), bits=10, decimals=2),
]
_ZONES = [
    Column("p_w", "W", "The active power that its DERs drew."),
    Column("commanded_change_w", "W", "How far commands held them from their own_p_w, together."),
    Column("commanded_change_var", "var", "The same for reactive power."),
    Column("moved_w", "W", "The sum of the sizes of the DERs' commanded changes, so that opposite ones do not cancel."),
    Column("live_p_w", "W", "The power of the DERs that a live source reports and that take no commands."),
    Column("stored_change_w", "W", "The part of the commanded change that batteries, heaters and cars made."),
    Column("upset_w", "W", "The rated power of the DERs that went offline, tripped or came back since the row before."),
]
_WEAR = [
    Column("switchings", "count", "How often commands switched it on or off, or turned its power round."),
    Column("moved_wh", "Wh", "The energy by which commands moved it from its own_p_w, in either direction."),
    Column(
        "opposed_wh", "Wh", "What a battery charged while those of its group discharged on the whole, or the reverse."
    ),
    Column("rated_w", "W", "The larger end of its rated range; 0 if it takes no commands."),
]
_EXTREMES = [
    Column("lowest", "", "The lowest value among those that a check looks at."),
    Column("lowest_row", "count", "Its place among the table's rows of one time, from 0."),
    Column("highest", "", "The highest value."),
    Column("highest_row", "count", "Its place."),
]
_GROUP_SOC = [
    Column("soc", "share", "The energy in the group's batteries, over their capacity together."),
    Column("min_soc", "share", "The state of charge of its emptiest battery."),
    Column("max_soc", "share", "That of its fullest."),
]
_DISCOMFORT = [
    Column("began", "Unix s", "When the owner was first let down. The row is written once that is over."),
    Column("duration_s", "s", "For how long."),
    Column("depth", "", "How far at the worst: a share of the capacity, °C, Wh or W, by its kind."),
]
_LIMIT_STEPS = [
    Column("flow_w", "W", "The export or import at the place that is furthest past its limit, or nearest to it."),
    Column("limit_w", "W", "That place's limit, in the same direction."),
    Column("outside_w", "W", "The power past the limits by the DERMS's fault, at all places together."),
    Column("excused_w", "W", "The power past them while the DERMS still had time to respond."),
    Column("beyond_reach_w", "W", "The power past them that the DERs could not have prevented."),
    Column("held_w", "W", "The curtailment, shed load and discharge that nothing but limits accounts for."),
    Column("needless_w", "W", "The part of that which no limit needed."),
]
_LIMIT_TOTALS = [
    Column("limited_s", "s", "How long the service set a limit here."),
    Column("unknown_s", "s", "How long of that the power was not known."),
    Column("bound_s", "s", "How long the power was past the limit, or would have been with no command."),
    Column("tested_s", "s", "The part of that in which a DERMS that did nothing would have been at fault."),
    Column("outside_s", "s", "How long the power was past the limit by the DERMS's fault."),
    Column("outside_wh", "Wh", "The energy of that."),
    Column("outside_at", "Unix s", "When that began."),
    Column("depth_w", "W", "How far at the worst."),
    Column("margin_w", "W", "The tolerance at that moment."),
    Column("excused_wh", "Wh", "The energy past the limit while the DERMS still had time to respond."),
    Column("last_over_w", "W", "How far the power was needlessly past the limit at the service's last step."),
    Column("beyond_reach_s", "s", "How long the DERs could not have kept the limit."),
    Column("beyond_reach_wh", "Wh", "The energy past the limit that they could not have prevented."),
    Column("out_of_contact_wh", "Wh", "The part of that which an outage of a commands link accounts for."),
    Column("held_wh", "Wh", "The curtailment, shed load and discharge that nothing but limits accounts for."),
    Column("needless_wh", "Wh", "The part of that which no limit needed."),
    Column("base_wh", "Wh", "The energy of which needless curtailment is a share."),
    Column("unreleased_s", "s", "How long DERs were still held back after the limit was raised or over."),
    Column("unreleased_w", "W", "By how much at the most."),
    Column("unreleased_at", "Unix s", "When that began."),
    Column("charging_s", "s", "How long batteries and loads still took up power by command after the limit was over."),
    Column("charging_w", "W", "How much at the most."),
    Column("charging_at", "Unix s", "When that began."),
]
_CALLED_FOR = [
    Column("p_w", "W", "The part of the zone's commanded change that limits, curves and disconnects call for."),
    Column("q_var", "var", "The same for reactive power."),
    Column("stored_w", "W", "The part of p_w that batteries, heaters and cars made."),
    Column("active", "count", "The DERs whose active power such a service may move."),
    Column("reactive", "count", "Those whose reactive power it may move."),
]
_ROOM = [
    Column("down", "", "How much less the zone's DERs could draw within the limits in force, in W or var."),
    Column("up", "", "How much more."),
    Column("lost_down", "", "How much further down they could go with no limit."),
    Column("lost_up", "", "How much further up."),
]
_DER_STEPS = [
    Column("least", "share", "The lowest of the DERs, each as a share of its rating: W fed in, var drawn, or VA."),
    Column("mean", "share", "All of them together."),
    Column("most", "share", "The highest."),
    Column("own", "share", "All of them together, with no command."),
    Column("asked", "share", "The limit, or what the curve gives for all of them together."),
    Column("outside", "count", "The DERs that are outside the tolerance by the DERMS's fault."),
]
_DER_TOTALS = [
    Column("rating", "", "What shares are of, in W or VA."),
    Column("judged_s", "s", "How long the DER was held to the service."),
    Column("binding_s", "s", "How long of that it would have been outside the tolerance with no command."),
    Column("outside_s", "s", "How long it was outside by the DERMS's fault."),
    Column("outside_at", "Unix s", "When that began."),
    Column("beyond_h", "", "The energy of that, in Wh, varh or VAh."),
    Column("depth", "share", "How far at the worst."),
    Column("worst_asked", "share", "What was asked then."),
    Column("worst_p_w", "W", "What it drew then."),
    Column("worst_q_var", "var", "The same for reactive power."),
    Column("worst_pu", "pu", "Its voltage then."),
    Column("out_of_service_s", "s", "How long it was outside while offline or tripped, or just after."),
    Column("out_of_contact_s", "s", "The same while a link for its commands was down."),
    Column("overruled_s", "s", "The same while a disconnect or another curve came first."),
    Column("on_its_way_s", "s", "The same while it had been told rightly, and a ramp, a lag or a rating held it up."),
    Column("lowest_pu", "pu", "Under a curve, its lowest voltage."),
    Column("highest_pu", "pu", "Its highest voltage."),
    Column("low_pu", "pu", "Its lowest voltage in a step in which it was not still answering a change."),
    Column("low_share", "share", "Its reactive power then."),
    Column("high_pu", "pu", "Its highest voltage in such a step."),
    Column("high_share", "share", "Its reactive power then."),
    Column("allowed_wh", "Wh", "Under a generation limit, what it could have fed in."),
    Column("needless_wh", "Wh", "The part of that which commands held back."),
    Column("released_s", "s", "How long after the window it could be seen whether it was let go."),
    Column("held_at", "Unix s", "When it was first found not to be."),
    Column("held", "share", "How far commands held it then."),
]
_PROTOCOL_TOTALS = [
    Column("checked", "count", "The messages, responses or readings that were held to the rule."),
    Column("broken", "count", "Those of them that broke it."),
    Column("first_at", "Unix s", "When the first was found."),
]
_CURVES = [
    Column("curve", "count", "The number by which the commands table names it."),
    Column("x", "", "The first number of one of its points."),
    Column("y", "", "The second."),
]
_COMMANDS = [Column("value", "", "Empty if the command no longer has the field. A curve is its number in curves.")]
_BRANCHES = [
    *(RoundedColumn(**asdict(column), bits=3) for column in _POWER),
    RoundedColumn("current_a", "A", "The current.", bits=9),
    LOADING,
]
_FLEETS = [
    *_POWER,
    Column("commanded", "count", "The DERs that are under a command."),
    _SOC,
    _TEMPERATURE,
    Column("min_temperature_c", "°C", "The temperature of the coldest tank."),
    _NEEDED,
    _AVAILABLE,
]
_LINKS = [
    Column("sent", "count", "The messages that left."),
    Column("delivered", "count", "The messages that the receiver took."),
    Column("late", "count", "Those of them that were sent in an earlier step."),
    Column("overtaken", "count", "The messages that arrived after a newer one."),
    Column("lost", "count", "The messages that were dropped or met an outage."),
    Column("delay_s", "s", "The mean delay of the messages that were delivered."),
]
_FREQUENCY = [
    Column("frequency_hz", "Hz", "The area's frequency."),
    Column("deviation_hz", "Hz", "Its distance from the nominal frequency."),
    Column("import_w", "W", "The flow into the area over the tie line, from its schedule."),
    Column("ace_w", "W", "The area control error."),
    Column("net_load_w", "W", "The change of load that the scenario gives."),
    Column("peak_deviation_hz", "Hz", "The furthest deviation since the row before."),
    Column("peak_import_w", "W", "The furthest import since the row before."),
]
_MARKET = [
    Column("price_per_mwh", "per MWh", "The interval's price."),
    Column("rise_per_mwh", "per MWh", "The part of it that was added against congestion."),
    Column("load_w", "W", "The forecast of load."),
    Column("bid_w", "W", "The demand that the DERMS bid."),
    Column("bought_wh", "Wh", "The energy that the feeder drew."),
]
_COSTS = [
    Column("supplied_wh", "Wh", "The energy that the fleet supplied or put off."),
    Column("cost", "money", "What its owners are owed for that."),
    Column("uses", "count", "The DERs that were used."),
    Column("excess_uses", "count", "Those of them that were beyond their max_uses."),
    _NEEDED,
    Column("forgone_wh", "Wh", "The energy that cars have left without, so far."),
    Column("gained_wh", "Wh", "What its batteries hold beyond their starting charge, as energy drawn from the grid."),
]

_MEASURED = [
    Table("voltages", ("bus", "phase"), _VOLTAGES),
    Table("feeder_head", ("phase",), _POWER),
    Table("ders", ("der", "bus"), _DERS, key_count=1),
    Table("branches", ("element", "phase"), _BRANCHES),
    Table("der_buses", ("bus",), _POWER),
    Table("controls", ("element",), [Column("position", "count", "Of a tap, a capacitor or a switch.")]),
    Table("customers", ("customer",), [METER_P, METER_Q]),
    Table("groups", ("group",), [*_POWER, _REQUESTED_CHANGE]),
    Table("fleets", ("fleet",), _FLEETS),
    Table("frequency", ("area",), _FREQUENCY),
    Table("regulation", ("resource",), [_REQUESTED_CHANGE, Column("change_w", "W", "The change that it made."), _SOC]),
    Table("market", ("bus",), _MARKET),
    Table("costs", ("fleet",), _COSTS),
    Table("links", ("link", "path"), _LINKS, key_count=1),
]
_EVIDENCE = [
    Table("zones", ("zone",), _ZONES),
    Table("wear", ("der", "fleet"), _WEAR, key_count=1),
    Table("extremes", ("table", "selection"), _EXTREMES),
    Table("called_for", ("margins", "zone"), _CALLED_FOR),
    Table("room", ("zone", "quantity"), _ROOM),
    Table("head_samples", ("phase",), _POWER),
    Table("group_soc", ("group",), _GROUP_SOC),
]
_JOURNALED = [
    Table("discomfort", ("der", "kind"), _DISCOMFORT),
    Table("limit_steps", ("terms", "service", "side", "place"), _LIMIT_STEPS, key_count=3),
    Table("limit_totals", ("terms", "service", "side", "place"), _LIMIT_TOTALS),
    Table("der_steps", ("terms", "service"), _DER_STEPS),
    Table("der_totals", ("terms", "service", "der"), _DER_TOTALS),
    Table("protocol_totals", ("protocol", "rule", "first"), _PROTOCOL_TOTALS, key_count=2),
    Table("messages", ("protocol", "peer", "request", "request_body", "answer", "answer_body"), []),
    Table("peers", ("protocol", "peer"), [Column("messages", "count", "Its exchanges since its row before.")]),
    Table("curves", (), _CURVES),
    Table("traces", ("chart", "name"), [Column("value", "", "A figure that the DERMS logged.")]),
    Table("events", ("kind", "subject", "message"), []),
]
MEASURED = {table.name: table for table in _MEASURED}
JOURNALED = {table.name: table for table in _JOURNALED}  # with a row whenever there is something to say
EVIDENCE = {table.name: table for table in _EVIDENCE}  # kept for checks, so that two runs need not have the same
CODED = {"commands": Table("commands", ("der", "field", "status"), _COMMANDS, 2, "status")}  # many rows at a time
TABLES = MEASURED | EVIDENCE | JOURNALED | CODED
ROUNDED = [table.name for table in _MEASURED if table.rounded]
NOT_COMPARED = EVIDENCE | JOURNALED | CODED
