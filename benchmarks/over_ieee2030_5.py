"""Two real-time runs, each in a process of its own: the DERs of one are the IEEE 2030.5 clients of the other."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import me
from benchmarks.bench import Bench, Line
from benchmarks.real_time import Kept, in_real_time
from benchmarks.studies import ROOT, write_scenario
from me.hosting.sockets import free_port


def run_end(folder: Path, devices: int, seconds: int, protocol: dict[str, Any], services: list[Any]) -> Kept:
    scenario = write_scenario(
        folder,
        ROOT / "models" / "ieee13" / "ieee13.dss",
        der_sources=[{"type": "batteries", "name": "bess", "count": devices, "at": [632, 671, 675]}],
        grid_operator={"services": services},
        derms={"type": "external", "timeout": 120, "protocols": [protocol]},
        model={"groups": {"all": {"buses": ["632", "671", "675"]}}},
    )
    return in_real_time(scenario, seconds, folder / "out")


def ieee2030_5(bench: Bench) -> Iterator[Line]:
    """Each client has its own certificate, reads every resource at each poll, and posts its status and readings."""
    devices, seconds, poll_s, port = bench.size(1000, 5), bench.size(90, 8), bench.size(10, 1), free_port()
    both = {"certificates": str(bench.folder / "certificates"), "poll": poll_s, "post": poll_s}
    server = both | {"type": "ieee2030_5", "port": port}
    clients = both | {"type": "ieee2030_5_client", "url": f"https://127.0.0.1:{port}/dcap"}
    change = {"type": "power_change", "group": "all", "power_w": -100 * devices, "begins": seconds // 2}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        serving = pool.submit(run_end, bench.folder / "server", devices, seconds + 3 * poll_s, server, [change])
        polling = pool.submit(run_end, bench.folder / "clients", devices, seconds, clients, [])
        of_server, of_clients = serving.result(), polling.result()

    run = me.load_run(of_clients.folder)
    moved_at = run.ders[run.ders.p_w <= -99].groupby("der").time.min()
    assert len(moved_at) == devices, "not every DER followed its control"
    assert not run.protocol_totals.broken.any() and "no_contact" not in set(run.events.kind), run.warnings
    spread_s, requests = moved_at.max() - moved_at.min(), run.protocol_totals.set_index("rule").checked["requests"]
    result = f"{requests:,.0f} requests; a control with no notice reaches the last DER {spread_s:.0f} s after the first"
    kept_up = spread_s <= poll_s + 1 and not any("fell more than a period behind" in each for each in run.warnings)
    case = f"{devices:,} IEEE 2030.5 clients that poll and post every {poll_s} s"
    yield Line(case, of_clients.shown(), "", result, "real time", kept_up and of_clients.lag_s < 1)
    yield Line("ME's server for those clients", of_server.shown(), "", "", "real time", kept_up and of_server.lag_s < 1)
