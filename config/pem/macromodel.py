"""python macromodel.py: the macromodel against simulated water heaters, as the fleet grows.

Both start evenly spread over the band, and both have the same share of their requests accepted. Nothing else passes
between them, so the model is never corrected.
"""

from typing import NamedTuple

import numpy as np

from me.clock import Clock
from me.controllers.pem.macromodel import Macromodel
from me.controllers.pem.terms import Heaters, Terms
from me.devices.packets import REQUEST, answers_to
from me.findings import Findings
from me.inputs.fleets.packet_devices import PacketDevices, Timing
from me.inputs.fleets.water_heaters import WaterHeaters
from me.inputs.source import SourceContext
from me.record.journal import Journal

MIDNIGHT = 1569974400  # 2019-10-02T00:00:00Z
TIMING = Timing(step_s=10, packet_s=300, mean_time_s=300, answer_timeout_s=10)


class Errors(NamedTuple):
    """RMS differences between model and fleet, with a sample each 30 s."""

    of_rated_power: float
    of_mean_power: float
    of_soc: float


def accepted_share(time: float) -> float:
    """From 2% to 30% and back, every two hours."""
    return 0.16 + 0.14 * np.sin(2 * np.pi * time / 7200)


def compare(count: int, from_hour: int = 0, hours: int = 24, seed: int = 0) -> Errors:
    clock = Clock(MIDNIGHT + 3600 * from_hour, TIMING.step_s, int(3600 * hours / TIMING.step_s), 1)
    fleet = WaterHeaters(count=count, at=["anywhere"])
    context = SourceContext(clock, Journal(Findings(), clock.start_time), seed, "heaters")
    fleet.prepare(context)
    devices = PacketDevices(fleet.va, np.full(count, 0.5), np.zeros(count, dtype=bool), TIMING, context.rng)
    heater = Heaters(count=count, **{key: getattr(fleet, key)[0] for key in Heaters.model_fields if key != "count"})
    times = {"timestep_s": TIMING.step_s, "packet_s": TIMING.packet_s, "mean_time_to_request_s": TIMING.mean_time_s}
    model = Macromodel(Terms(time=clock.start_time, heaters=heater, **times))
    at_rest = (model.p_w == 0) & (model.level < 1) & (model.chains[0].drawing == 0)
    q, samples, steps_in_tick = at_rest / at_rest.sum(), [], round(model.tick_s / TIMING.step_s)
    for step in range(clock.steps):
        time = clock.time(step)
        level = 1 - fleet.state(time, None)["needed_wh"] / fleet.nameplate()["deadband_wh"]
        sent = devices.step(time, level, np.ones(count, dtype=bool))
        requests = sent[sent["kind"] == REQUEST]
        requests["time"] = time
        devices.hear(answers_to(requests, context.rng.random(len(requests)) < accepted_share(time)))
        fleet.advance(devices.p_w)
        if (step + 1) % steps_in_tick == 0:
            q = model.at(time).transition((accepted_share(time - TIMING.step_s), 0)) @ q
            samples.append((devices.p_w.sum(), model.power_w(q), level.mean(), model.soc(q)))
    p_w, model_w, soc, model_soc = np.array(samples).T
    error_w = np.sqrt(np.mean((p_w - model_w) ** 2))
    return Errors(error_w / fleet.va.sum(), error_w / p_w.mean(), np.sqrt(np.mean((soc - model_soc) ** 2)))


if __name__ == "__main__":
    print("| heaters | power, of rated | power, of its mean | state of charge, points |\n|---|---|---|---|")
    found = {count: compare(count) for count in (250, 1000, 4000, 16_000)}
    for count, errors in found.items():
        print(f"| {count:,} | {errors.of_rated_power:.2%} | {errors.of_mean_power:.1%} | {100 * errors.of_soc:.2f} |")
    shares = [errors.of_rated_power for errors in found.values()]
    raise SystemExit(not (shares[0] < 0.025 and shares == sorted(shares, reverse=True)))
