"""What a scenario needs of a study, beyond DERs that can give what it asks. One that is not listed needs no more."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from me.arrays import Flags
from me.studies.acceptance.fitting.room import LESS, MORE
from me.studies.acceptance.fitting.survey import Span, Survey

USUAL_SHARE = 0.6

_TOO_MUCH = 2.5  # 30% of it, which is the pass mark, is three quarters of what the group can give
_HURRY_H = 5 / 60


@dataclass(frozen=True)
class Needs:
    """How one scenario is fitted to a study."""

    purpose: str = ""  # where that of the scenario's file is true only of the DERs that ship
    share: float = USUAL_SHARE  # the largest request, as a share of what the group can give
    may_reverse: bool = True  # whether a group that cannot move one way may be asked for the other
    groups: Literal["any", "apart", "overlapping"] = "any"  # how its groups must lie, if it has several
    switched: bool = True  # whether it may count on heaters and cars, where no other DERs can serve
    above_programme: bool = False  # whether its checks hold a recharge or an everyday programme against the request
    state: str = ""  # of STATES: what the group's batteries or tanks begin with
    ders: str = ""  # in words, the DERs that `has` looks for among those of the group
    has: Callable[[Survey, Span, Flags], bool] = lambda *_: True


def _has_sun(survey: Survey, span: Span, members: Flags) -> bool:
    return bool(span.least_w[MORE, members & survey.having("curtailable")].any())


def _has_hurried_car(survey: Survey, span: Span, members: Flags) -> bool:
    hurried = (span.most_w[LESS] > 0) & (span.energy_wh[LESS] < survey.rated_w * _HURRY_H)
    return bool((members & survey.having("departs") & hurried).any())


def _has_passing_car(survey: Survey, span: Span, members: Flags) -> bool:
    return bool((members & survey.having("departs") & (span.most_w[LESS] > 0) & (span.least_w[LESS] == 0)).any())


def _has_uneven_batteries(survey: Survey, _: Span, members: Flags) -> bool:
    rated_w = survey.rated_w[members & survey.having("soc")]
    return bool(len(rated_w) and rated_w.max() >= 2 * rated_w.min())


def _has_own_var(survey: Survey, _: Span, members: Flags) -> bool:
    return bool(survey.usual and survey.usual.own_var[members].any())


_OVER = "More is asked than the group can give, and 30% of it is enough."

NEEDS = {
    "cars": Needs(
        f"{_OVER} Some cars have little time to spare before they leave, and must not be held back for longer.",
        _TOO_MUCH,
        may_reverse=False,
        ders="a car that is charging and has less than 7 min to spare",
        has=_has_hurried_car,
    ),
    "cars_come_and_go": Needs(
        "Cars arrive, leave or fill up during the run.",
        may_reverse=False,
        ders="a car that arrives, leaves or fills up during the scenario",
        has=_has_passing_car,
    ),
    "cold_water": Needs(share=_TOO_MUCH, may_reverse=False, state="cold"),
    "dropouts": Needs("Some of the group's DERs go offline in the middle of the window, and come back before it ends."),
    "full_batteries": Needs(
        "The group must draw more, and some of its batteries fill up during the window.", 0.85, False, state="full"
    ),
    "left_alone": Needs(
        "Only one group is asked, and late in the run. In another, an everyday programme may use a quarter of the "
        "batteries' rating, and no more may move. The baseline run has no DERMS here.",
        groups="apart",
        above_programme=True,
    ),
    "load_increase": Needs(may_reverse=False),
    "long_steps": Needs("Steps are 10 s long, and the request is a ramp."),
    "nested_groups": Needs("Groups that share DERs are asked in turn.", groups="overlapping"),
    "offline_at_the_end": Needs(
        "All of a group's DERs go offline for 20 s. Later some are offline when the window closes, and come back with "
        "the command that they had."
    ),
    "out_of_energy": Needs(
        "Some batteries reach their reserve during the window, and the others must take over.", 0.85, False, state="low"
    ),
    "overnight": Needs("A service is posted an hour ahead, and lasts two hours."),
    "peak_shaving": Needs("Draw less, in one step.", may_reverse=False),
    "pv_given_back": Needs(
        "The group must draw more, for which its PV may be curtailed. Then all the PV must be back. A later request "
        "to draw less is one that PV cannot help with.",
        0.8,
        may_reverse=False,
        ders="PV that has sun",
        has=_has_sun,
    ),
    "ramp": Needs("Follow a ramp, and do not run ahead of it."),
    "repeated": Needs(above_programme=True),
    "reserves": Needs(f"{_OVER} Some batteries are just above their reserve.", _TOO_MUCH, False, state="low"),
    "small_request": Needs(
        "A request is small beside what the group can give. A gentle recharge may be larger than the request here.",
        0.07,
        may_reverse=False,
    ),
    "two_groups": Needs(may_reverse=False, groups="apart"),
    "uneven_fleet": Needs(
        "Batteries differ in size, and most of their rating is needed.",
        0.83,
        may_reverse=False,
        ders="batteries of which one has twice the rating of another",
        has=_has_uneven_batteries,
    ),
    "wear": Needs(switched=False),
    # Of the profiles `limits` and `voltage`.
    "beyond_reach": Needs("An import limit is asked of every customer, and some batteries run low.", state="low"),
    "emergency_disconnect": Needs("With no notice, every DER of a group must stop within 10 s."),
    "export_limit": Needs("The customers of one group have an export limit."),
    "feeder_limit": Needs("The feeder head may draw only so much, and the load rises meanwhile."),
    "generation_limit": Needs("Each DER of a group may feed in a share of its rating, and then half of that."),
    "import_limit": Needs("The customers of one group have an import limit."),
    "lost_contact": Needs(
        "PV that hears nothing for 1 min falls back to a default export limit, which is above the posted one. No "
        "command gets through for 2 min, and meanwhile the posted limit is halved."
    ),
    "overloaded_transformer": Needs(
        "An element is above the site's max_loading. No service says so: the DERMS has only the elements' readings."
    ),
    "own_power_factor": Needs(
        "The DERs already draw or feed in var. The change that is asked for counts from there.",
        ders="DERs that have reactive power of their own",
        has=_has_own_var,
    ),
    "reactive_power": Needs("A group must draw more reactive power, and then less."),
    "reverse_flow": Needs("Only so much may flow back through one element, and the load drops meanwhile."),
    "volt_var": Needs("A group's inverters must follow a posted curve, which is not the default of IEEE 1547."),
}
