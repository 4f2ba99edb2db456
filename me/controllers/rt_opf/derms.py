"""The coordinator and the local controllers as one DERMS. It sees only what any DERMS sees."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from me import DERMS, DERMSContext, Observation, Setpoints, Site
from me.arrays import Flags, Floats
from me.controllers.rt_opf.coordinator import Duals, gradient
from me.controllers.rt_opf.local import INJECTED_KW, NAMEPLATE, LocalControllers, roles_of
from me.controllers.rt_opf.settings import Costs, Leaks, StepSizes, Tuning
from me.files.settings import PositiveDuration, Settings
from me.randomness import random_stream

_MW = 1e-6  # for each W
_DEAD_PU = 0.5  # a node below this is cut off, and no DER can help it
_LOG_EVERY_S = 10
_INSTANT_S = 1e-4


class _Period:
    """A period, which is due at the first step that is not before each multiple of it."""

    def __init__(self, period_s: float, start_time: float) -> None:
        self._period_s, self._start_time, self._turn = period_s, start_time, -1

    def is_due(self, time: float) -> bool:
        last, self._turn = self._turn, math.floor((time - self._start_time + _INSTANT_S) / self._period_s)
        return self._turn > last


class _Freshness:
    """A memory that tells the channels whose value is newer than when it was last asked."""

    def __init__(self, since: float) -> None:
        self._stamps: Floats | float = since

    def __call__(self, stamps: Floats) -> Flags:
        fresh, self._stamps = stamps > self._stamps + _INSTANT_S, np.fmax(self._stamps, stamps)
        return fresh


class RTOPF(Settings, DERMS):
    """The real-time optimal power flow of Wang, Comden and Bernstein (2024), as a DERMS."""

    links: ClassVar[Sequence[str]] = ("gradients",)

    min_pu: Annotated[float, Field(gt=_DEAD_PU, le=2)] = 0.95
    max_pu: Annotated[float, Field(gt=_DEAD_PU, le=2)] = 1.03
    coordinator_period: PositiveDuration = 2.0
    local_period: PositiveDuration = 2.0
    connection_w: Annotated[float, Field(gt=0)] | None = None
    leak: Leaks = Field(default_factory=Leaks)
    step_sizes: StepSizes = Field(default_factory=StepSizes)
    tuning: Tuning = Field(default_factory=Tuning)
    costs: Costs = Field(default_factory=Costs)

    @model_validator(mode="after")
    def _bounds_rise(self) -> Self:
        if self.min_pu >= self.max_pu:
            raise ValueError(f"min_pu, {self.min_pu:g}, is not below max_pu, {self.max_pu:g}. Swap them.")
        return self

    def review_scenario(self, context: DERMSContext) -> None:
        """Here and not in `start`, so that `me validate` finds a linear model that is too large."""
        self._site = site = context.site
        self._ders = np.flatnonzero(np.any(roles_of(site.arrays), axis=0) & site.arrays.controllable)
        nameplate = {name: site.arrays[name][self._ders] for name in NAMEPLATE}
        self._count = len(site.arrays.bus)
        self._steered = slice(None) if len(self._ders) == self._count else self._ders
        self._is_pv = roles_of(nameplate)[0]
        self._read_model(site, sorted(set(nameplate["bus"].tolist())))

        given, leak = self.step_sizes, self.leak
        drawn = given.spread ** random_stream(given.seed, "step sizes").uniform(-1, 1, 2 + len(self._ders))
        self._voltage = Duals(len(self._nodes), given.voltage * drawn[0], leak.voltage, self.tuning.tuner("voltage"))
        self._band = Duals(len(self._phases), given.band * drawn[1], leak.band, self.tuning.tuner("band"))
        held_s = context.clock.steps_in(self.local_period) * site.timestep_s
        self._local = LocalControllers(
            nameplate, self.costs, given.local * drawn[2:], self.tuning.tuner("local"), held_s, self.connection_w
        )
        self._link = site.link("gradients", self._ders)
        self._link.send(np.zeros((len(self._ders), 2)), np.zeros(len(self._ders), dtype=bool))  # only its shape
        self._coordinating, self._controlling, self._logging = (
            _Period(period_s, site.start_time)
            for period_s in (self.coordinator_period, self.local_period, _LOG_EVERY_S)
        )
        self._new_voltages, self._new_head = _Freshness(-math.inf), _Freshness(-math.inf)
        self._new_states = _Freshness(site.start_time)  # at the first step, no DER has drawn anything yet

    def _read_model(self, site: Site, buses: list[str]) -> None:
        """Eq. 3, in pu and MW for each kW and kvar injected. The columns are all the P, and then all the Q."""
        model = site.linear_model(buses)
        rows = {node: row for row, node in enumerate((bus, phase) for bus, own in site.buses.items() for phase in own)}
        self._nodes = np.array([rows[bus, phase] for bus, phase in model.nodes], dtype=np.intp)
        self._phases = model.phases
        # Of each DER's P and Q.
        self._columns = np.asarray(model.columns[self._ders, None] + [0, model.head_w_per_w.shape[1]], dtype=np.intp)
        self._of_voltage = np.hstack([model.voltage_pu_per_w, model.voltage_pu_per_var]) / INJECTED_KW
        self._of_head = np.hstack([model.head_w_per_w, model.head_w_per_var]) * _MW / INJECTED_KW

    def step(self, observation: Observation) -> Setpoints | None:
        if self._coordinating.is_due(observation.time) and observation.measured_at is not None:
            self._coordinate(observation)
        setpoints = self._control(observation) if self._controlling.is_due(observation.time) else None
        if self._logging.is_due(observation.time) and len(self._ders):
            self._log(observation)
        return setpoints

    def _coordinate(self, observation: Observation) -> None:
        """Each measurement is used once. One that is held over a broken link would wind its dual up."""
        time, ages_s, head = observation.time, observation.ages_s, observation.feeder_head
        voltage_pu = observation.arrays.voltage_pu[self._nodes]
        p_w = np.array([head[phase]["p_w"] if phase in head else np.nan for phase in self._phases])
        voltages_at: Any = observation.measured_at
        head_at = voltages_at
        if "voltages" in ages_s:  # the measurements cross a link, so each has a time of its own
            voltages_at = time - observation.arrays.voltage_age_s[self._nodes]
            head_at = time - np.array([ages_s.feeder_head.get(phase, np.nan) for phase in self._phases])
        usable = self._new_voltages(voltages_at) & (voltage_pu > _DEAD_PU)
        self._voltage.update(np.where(usable, voltage_pu, np.nan), self.min_pu, self.max_pu)
        low_w, high_w = _band_w(observation, self._phases)
        self._band.update(np.where(self._new_head(head_at), p_w * _MW, np.nan), low_w * _MW, high_w * _MW)

        gradients = gradient(self._voltage, self._of_voltage) + gradient(self._band, self._of_head)
        self._link.send(gradients.take(self._columns))

    def _control(self, observation: Observation) -> Setpoints:
        now, ders = observation.arrays, self._steered
        received = self._link.receive().values
        gradients = np.where(np.isnan(received), 0.0, received).view(complex).ravel()  # none yet: only its own cost
        fresh = self._new_states(observation.time - now.age_s[ders])
        state = {name: now[name][ders] for name in self._local.reads}
        powers, where = np.zeros(self._count, dtype=complex), np.zeros(self._count, dtype=bool)
        powers[ders] = self._local.update(observation.time, gradients, state, fresh, now.online[ders])
        where[ders] = self._local.commanding
        return Setpoints(powers.real, powers.imag, where)

    def _log(self, observation: Observation) -> None:
        log, now, local = self._site.log, observation.arrays, self._local
        lower, upper = self._voltage.values.sum(axis=1)
        log("Duals of the voltage bounds, summed over the nodes", {"lower": lower, "upper": upper})
        log("Duals of the band, upper less lower", dict(zip(self._phases, self._band.net.tolist(), strict=True)))
        log("Step size of the voltage duals", {"voltage": self._voltage.step})
        log("Step size of the band's duals", {"band": self._band.step})
        log("Step sizes of the local controllers", {"mean": local.steps.mean(), "least": local.steps.min()})
        if local.commanding.any():
            log("Cost of the local controllers", {"total": local.cost})
            pv = self._ders[self._is_pv]
            if available_w := (now.available_w[pv] * now.online[pv]).sum():
                log("Curtailment, % of the sun", {"pv": max(100 * (1 + now.p_w[pv].sum() / available_w), 0)})


def _band_w(observation: Observation, phases: list[str]) -> tuple[Floats, Floats]:
    """The bounds on each phase now, from all the bands whose window is open."""
    low, high = [-math.inf] * len(phases), [math.inf] * len(phases)
    for service in observation.services:
        if "band" in service and observation.time >= service.begins:
            least_w, most_w = service.request.bounds(observation.time - service.begins)
            for row in (row for row, phase in enumerate(phases) if service.band.phase in (None, phase)):
                low[row], high[row] = max(low[row], least_w), min(high[row], most_w)
    return np.array(low), np.array(high)
