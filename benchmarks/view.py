"""The page of `me view` on a day's run, in Chromium: from a name in the search box to its curves on the screen."""

import shutil
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import me
from benchmarks import studies
from benchmarks.bench import Bench, Line
from benchmarks.cases import FLEET_W
from benchmarks.measure import ME, Samples
from me.core.edm_core import EDMCore

STEP_S = 10
_TRIES = 5


def day_of(bench: Bench, feeder: Path) -> me.Run:
    """The DERMS follows a signal, so that most DERs move at every step. The curves are those of its record."""
    log = {"intervals": dict.fromkeys(["ders", "voltages", "branches", "customers"], "5min")}
    ders, total_w = bench.size(10_000, 40), 1e5 if bench.tiny else FLEET_W
    scenario = studies.fleets(bench.folder / "study", feeder, ders, total_w, checks=[], log=log)
    keys = {"duration": bench.size(86_400, 100), "timestep": STEP_S, "measurement_interval": STEP_S}
    with EDMCore(scenario, {f"simulation.{key}": value for key, value in keys.items()}) as core:
        return core.run(bench.folder / "day", report=False)


def seconds_to_curves(page: Page, name: str) -> float:
    began = time.perf_counter()
    page.fill("#search", name)
    page.wait_for_function("name => document.querySelector('#curves').dataset.shown?.endsWith(' ' + name)", arg=name)
    return time.perf_counter() - began


def seconds_to_moment(page: Page, step: int) -> float:
    before, began = page.input_value("#time"), time.perf_counter()
    page.fill("#step", str(step))
    page.wait_for_function("before => document.querySelector('#time').value !== before", arg=before)
    return time.perf_counter() - began


def lines_of(run: me.Run, chromium: str) -> Iterator[Line]:
    site, steps = run.site, run.site.clock.steps
    names = {"DER": list(site.ders), "customer": [each.name for each in site.feeder.customers]}
    names["bus"] = [bus for bus in site.feeder.buses if bus not in set(names["customer"])]
    command = [*ME, "view", run.folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            with sync_playwright() as playwright:
                quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
                page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page(bypass_csp=True)
                url, began = server.stdout.readline().strip(), time.perf_counter()
                page.goto(url)
                page.wait_for_selector("body[data-state=over]", timeout=600_000)
                case = f"me view, {len(site.ders):,} DERs, {steps:,} steps of {STEP_S} s"
                yield Line(f"{case}: the whole page", f"{time.perf_counter() - began:.1f} s")
                for noun, all_names in names.items():
                    tried = all_names[:: max(len(all_names) // _TRIES, 1)][:_TRIES]
                    samples = Samples([seconds_to_curves(page, name) for name in tried])
                    target = ("", "each under 1 s", max(samples.values) < 1) if noun == "DER" else ()
                    yield Line(f"the same: a {noun}'s curves", f"{samples.shown()} ms", "", *target)
                samples = Samples([seconds_to_moment(page, steps * n // _TRIES) for n in range(_TRIES)])
                yield Line("the same: a moment", f"{samples.shown()} ms")
        finally:
            server.send_signal(signal.SIGINT)


def view(bench: Bench) -> Iterator[Line]:
    feeder, chromium = studies.HOMES if bench.tiny else studies.IEEE8500, shutil.which("chromium")
    if not (feeder.exists() and chromium):
        yield Line("me view", f"not run: {feeder if chromium else 'Chromium'} is missing")
        return
    yield from lines_of(day_of(bench, feeder), chromium)
