"""Writes the input that ships with ME. It is generated from a seed: no value in it was measured."""

from pathlib import Path

import numpy as np

START_TIME = 1570039200  # 2019-10-02T18:00:00Z
NOON = 1561118400  # 2019-06-21T12:00:00Z


def homes_csv() -> str:
    rng = np.random.default_rng(13)
    seconds = np.arange(0, 3600, 5)
    heaters_on = np.clip(12 + np.cumsum(rng.integers(-1, 2, len(seconds))), 0, 40)
    cloud = 1 - 0.6 * np.exp(-(((seconds - 330) / 45) ** 2))
    ders = {  # the bus, W and var
        "heaters": ("633", 4500 * heaters_on, 0),
        "chargers": ("652", 7200 * np.minimum(seconds // 90, 5), 0),
        "solar": ("634", -120_000 * cloud + rng.normal(0, 800, len(seconds)), 15_000),
    }
    lines = ["Time," + ",".join(f"{name}_Watts,{name}_Vars,{name}_loc" for name in ders)]
    for row, second in enumerate(seconds):
        lines.append(f"{START_TIME + second}," + ",".join(f"{p[row]:.0f},{q},{bus}" for bus, p, q in ders.values()))
    return "\n".join(lines) + "\n"


def regulation_csv() -> str:
    """Twenty minutes of a signal that wanders about zero, within 100 kW. Its times are seconds after the start."""
    rng = np.random.default_rng(2)
    seconds = np.arange(60, 1261, 4)
    waves = sum(np.sin(2 * np.pi * (seconds / period + rng.random())) for period in (130, 290, 610))
    rows = (f"{second},{p_w:.0f}" for second, p_w in zip(seconds, waves * 100_000 / 3, strict=True))
    return "\n".join(["Time,p_w", *rows]) + "\n"


def fleet_signal_csv() -> str:
    """An hour of a slower signal, within 1.5 MW, for a fleet of thousands."""
    rng = np.random.default_rng(9)
    seconds = np.arange(0, 3601, 4)
    sizes_w = {170: 100_000, 430: 250_000, 1100: 500_000, 3300: 650_000}  # by period
    waves = sum(size * np.sin(2 * np.pi * (seconds / period + rng.random())) for period, size in sizes_w.items())
    return _powers_csv(seconds, waves * np.minimum(seconds / 120, 1))


def fleet_swing_csv() -> str:
    """Two hours that first fill a fleet of 2,000 water heaters, and then drain it."""
    seconds = np.arange(0, 7201, 10)
    shift_w = np.interp(seconds, [0, 300, 2700, 3300, 6300, 6900], [0, 1.3e6, 1.3e6, -1.1e6, -1.1e6, 500_000])
    return _powers_csv(seconds, shift_w + 150_000 * np.sin(2 * np.pi * seconds / 430))


def solar_swing_csv() -> str:
    """Ninety minutes of an area's net load: 20 MW of solar comes out from behind clouds, and half of it goes again."""
    seconds = np.arange(0, 5401, 10)
    sun = np.interp(seconds, [120, 720, 3600, 4200], [0, 1, 1, 0.5])
    ripple = 0.04 * np.sin(2 * np.pi * seconds / 470) + 0.02 * np.sin(2 * np.pi * seconds / 190)
    return _powers_csv(seconds, -20e6 * sun * (1 + ripple * np.interp(seconds, [3600, 4200], [1, 0])))


def signal_steps_csv() -> str:
    """A signal that holds each value for 75 s. It ends on a value that leans the way of its net energy."""
    steps_kw = [-30, 0, 40, 70, 30, 0, -40, -70, -50, -50]
    return _powers_csv(60 + 75 * np.arange(len(steps_kw)), 1e3 * np.array(steps_kw))


def sun_csv() -> str:
    """A share of the PV's rating from noon on 21 June 2019: it fades for six minutes, and then the sky clears."""
    seconds = np.arange(0, 781, 4)
    shares = np.interp(seconds, [0, 90, 330, 400, 460], [0.65, 0.65, 0.5, 0.5, 0.9])
    return (
        "\n".join(["Time,share", *(f"{NOON + at},{share:.4f}" for at, share in zip(seconds, shares, strict=True))])
        + "\n"
    )


def mill_csv() -> str:
    return f"Time,mill_Watts,mill_loc\n{START_TIME},40000,671\n{START_TIME + 210},0,671\n{START_TIME + 480},0,671\n"


def _powers_csv(seconds: np.ndarray, p_w: np.ndarray) -> str:
    return "\n".join(["Time,p_w", *(f"{second},{round(w)}" for second, w in zip(seconds, p_w, strict=True))]) + "\n"


FILES = {"homes.csv": homes_csv, "regulation.csv": regulation_csv}
FILES |= {"fleet_signal.csv": fleet_signal_csv, "fleet_swing.csv": fleet_swing_csv, "solar_swing.csv": solar_swing_csv}
FILES |= {"rwh/DER00001_Bus680.csv": lambda: "P,4500\n", "rwh/DER00002_Bus692.csv": lambda: "P,0\n"}
FILES |= {
    "acceptance/signal_steps.csv": signal_steps_csv,
    "acceptance/sun.csv": sun_csv,
    "acceptance/mill.csv": mill_csv,
}

if __name__ == "__main__":
    for name, content in FILES.items():
        (Path(__file__).parent / name).write_text(content())
