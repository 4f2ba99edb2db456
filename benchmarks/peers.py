"""What ME is held against: the bare loop, the usual script, the yearly mode and GridLAB-D. None uses ME's code."""

import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from altdss import altdss
from dss import DSSException, SetterFlags

from benchmarks.measure import Spent, spent_here
from me.arrays import Complexes

_CONTROLS_HUNT = 485
SPLIT_PHASE = "bus1={}.1.2 phases=2 kv=0.208"


def compiled(master: Path) -> Any:
    altdss.Settings.AllowChangeDir = False
    engine = altdss.NewContext()
    engine([f'redirect "{master}"', "set maxiterations=100 maxcontroliter=100", "solve"])
    return engine


def _with_ders(master: Path, buses: list[str]) -> Any:
    engine = compiled(master)
    steady = "kw=0 kvar=0 model=1 status=fixed vminpu=0.5 vlowpu=0.4 vmaxpu=2"
    engine([f"new load.der{number} {SPLIT_PHASE.format(bus)} {steady}" for number, bus in enumerate(buses)])
    engine(["solve", "set mode=time stepsize=1s number=1 controlmode=time"])
    return engine


def bare_loop(master: Path, buses: list[str], powers: Complexes, every: int = 1, skip: int = 0) -> Callable[[], Spent]:
    """Set, solve, read, and nothing else. Each row holds for `every` steps, and the first `skip` rows are not timed."""
    kw, kvar = np.ascontiguousarray(powers.real / 1e3), np.ascontiguousarray(powers.imag / 1e3)

    def step_s() -> Spent:
        engine = _with_ders(master, buses)
        loads, solution = engine.Load.batch(re="^der"), engine.Solution
        for step in range(len(powers) * every):
            if step == skip * every:
                before = spent_here()
            loads._set_kW(kw[step // every], SetterFlags.AvoidFullRecalc)  # noqa: SLF001 - the call that ME makes
            loads._set_kvar(kvar[step // every], SetterFlags.AvoidFullRecalc)  # noqa: SLF001 - the call that ME makes
            solution.Solve()
            results = solution.Converged, engine.BusVMagPU(), engine.TotalPower()
        spent = spent_here().per_step(before, (len(powers) - skip) * every)
        assert results[0]
        engine.ClearAll()
        return spent

    return step_s


def yearly_mode(master: Path, steps: int, step_s: int, hunted: list[int]) -> Callable[[], Spent]:
    """One `solve` for all the steps, with the controls and the monitors that the feeder has. Nothing is read.

    OpenDSS stops at a step in which its controls hunt. That step is added to `hunted`, and it goes on with the next.
    """

    def each_step() -> Spent:
        engine, done = compiled(master), 0
        engine(f"set mode=yearly stepsize={step_s}s")
        before = spent_here()
        while done < steps:
            try:
                engine([f"set number={steps - done}", "solve"])
            except DSSException as error:
                if error.args[0] != _CONTROLS_HUNT:
                    raise
                hunted.append(round(engine.Solution.Hour * 3600 / step_s))
            done, done_before = round(engine.Solution.Hour * 3600 / step_s), done
            assert done > done_before
        spent = spent_here().per_step(before, steps)
        engine.ClearAll()
        return spent

    return each_step


def usual_script(master: Path, buses: list[str], powers: Complexes) -> Callable[[], float]:
    """A text command for each DER, a read for each bus, and rows kept for pandas."""

    def step_s() -> float:
        engine = _with_ders(master, buses)
        dss = engine.to_dss_python()
        circuit, rows = dss.ActiveCircuit, []
        names, began = circuit.AllBusNames, time.perf_counter()
        for step, row in enumerate((powers / 1e3).tolist()):
            for number, power in enumerate(row):
                dss.Text.Command = f"edit load.der{number} kw={power.real} kvar={power.imag}"
            circuit.Solution.Solve()
            for name in names:
                circuit.SetActiveBus(name)
                polar = circuit.ActiveBus.puVmagAngle
                rows += [{"time": step, "bus": name, "pu": pu, "angle": angle} for pu, angle in polar.reshape(-1, 2)]
        assert len(pd.DataFrame(rows)) == len(powers) * engine.NumNodes
        seconds = time.perf_counter() - began
        engine.ClearAll()
        return seconds / len(powers)

    return step_s


def write_twin_circuits(folder: Path, loads: int) -> list[str]:
    """One three-phase tree at 12.47 kV, for both solvers. Each bus feeds three more, and has a load of 3 kW."""
    folder.mkdir(parents=True, exist_ok=True)
    dss = [
        "New Circuit.tree bus1=n0 basekv=12.47 r1=0 x1=0.00001 r0=0 x0=0.00001",
        "New LineCode.wire units=mi rmatrix=[0.4|0.1 0.4|0.1 0.1 0.4]",
        "~ xmatrix=[1|0.4 1|0.4 0.4 1] cmatrix=[0|0 0|0 0 0]",
    ]
    impedances = " ".join(
        f"z{row}{column} {'0.4+1j' if row == column else '0.1+0.4j'};" for row in "123" for column in "123"
    )
    glm = [
        "clock { timezone UTC0; starttime '2019-10-02 16:00:00'; stoptime '2019-10-03 16:00:00'; }",
        "module powerflow { solver_method NR; }",
        f"object line_configuration {{ name wire; {impedances} }}",
        "object node { name n0; phases ABCN; bustype SWING; nominal_voltage 7199.558; }",
    ]
    for number in range(1, loads + 1):
        parent = (number - 1) // 3
        dss.append(f"New Line.l{number} bus1=n{parent} bus2=n{number} linecode=wire length=1000 units=ft")
        dss.append(f"New Load.n{number} bus1=n{number} kv=12.47 kw=3 kvar=0")
        glm.append(f"object load {{ name n{number}; phases ABCN; nominal_voltage 7199.558; }}")
        glm.append(
            f"object overhead_line {{ phases ABCN; from n{parent}; to n{number}; length 1000; configuration wire; }}"
        )
    (folder / "tree.dss").write_text("\n".join([*dss, "Set VoltageBases=[12.47]", "CalcVoltageBases"]))
    (folder / "tree.glm").write_text("\n".join(glm) + "\n")
    return [f"n{number}" for number in range(1, loads + 1)]


def gridlab_d(folder: Path, powers: Complexes) -> Callable[[], float]:
    """It can load one model in a process, so each sample has its own. Its last voltages go to voltages.npy."""
    np.save(folder / "powers.npy", powers)

    def step_s() -> float:
        command = [sys.executable, "-m", __name__, str(folder)]
        subprocess.run(command, check=True, capture_output=True, cwd=Path(__file__).parent.parent)
        return float((folder / "step_s.txt").read_text())

    return step_s


def _step_gridlab_d(folder: Path) -> None:
    from gridlabd import DirectGridLabD

    powers = np.load(folder / "powers.npy")
    model = DirectGridLabD()
    model.set_working_directory(str(folder))
    model.load_glm(["gridlabd", str(folder / "tree.glm")])
    model.set_time_step(1)
    model.step()
    began = time.perf_counter()
    for row in ((powers + 3000) / 3).tolist():
        for number, power in enumerate(row, 1):
            for phase in "ABC":
                model.set_property(f"n{number}", f"constant_power_{phase}", f"{power.real}{power.imag:+}j")
        model.step()
        voltages = [model.get_properties_by_class("load", f"voltage_{phase}") for phase in "ABC"]
    (folder / "step_s.txt").write_text(str((time.perf_counter() - began) / len(powers)))
    polar = [re.match(r"\+([\d.]+)[+-].*d V", voltages[0][f"n{number}"]) for number in range(1, len(row) + 1)]
    volts = [float(match[1]) for match in polar if match]
    np.save(folder / "voltages.npy", np.array(volts) / 7199.558)


if __name__ == "__main__":
    _step_gridlab_d(Path(sys.argv[1]))
