"""Small generated feeders with every load model and connection, and generation, shapes and controls of all kinds."""

import itertools

import numpy as np

NETWORK = """\
Clear
New Circuit.generated bus1=head basekv=12.47 pu=1.02 mvasc3=300 mvasc1=250
New LineCode.wire units=km rmatrix=[0.3|0.1 0.3|0.1 0.1 0.3] xmatrix=[0.7|0.3 0.7|0.3 0.3 0.7]
New Transformer.reg phases=3 buses=[head a] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
New Line.ab bus1=a bus2=b linecode=wire length=4 units=km
New Line.switch bus1=b bus2=c switch=yes
New Line.cd bus1=c bus2=d linecode=wire length=3 units=km
New Transformer.shop buses=[b shop] conns=[delta wye] kvs=[12.47 0.48] kvas=[2500 2500] xhl=4
New Transformer.mill buses=[d mill] conns=[delta delta] kvs=[12.47 0.48] kvas=[2500 2500] xhl=4
New Capacitor.bank bus1=d kv=12.47 kvar=300
New LoadShape.hourly npts=4 interval=1 mult=[0.3 1 0.6 0] qmult=[1 0.2 0.7 0.4]
New LoadShape.quarterly npts=5 minterval=15 mult=[1 0.2 0.5 0.9 -0.4]
New LoadShape.uneven npts=4 interval=0 hour=[0 5.2 18.7 24] mult=[0.2 1 0.1 0.2]
New LoadShape.actual npts=3 interval=1 mult=[20 5 40] useactual=yes
New TShape.warm npts=3 minterval=20 temp=[20 70 45]
New XYCurve.derating npts=2 xarray=[0 100] yarray=[1.1 0.6]
"""
BASES = "Set VoltageBases=[12.47 0.48]\nCalcVoltageBases"
# By bus, its kV between phases. The mill has three wires, so nothing there goes to ground.
GROUNDED, THREE_WIRES = {"b": 12.47, "d": 12.47, "shop": 0.48}, {"mill": 0.48}
CONNECTIONS = ("wye", "one phase", "two phases", "delta", "between two", "wye between two", "open delta", "floating")
_TO_GROUND = CONNECTIONS[:3]
_SHAPES = ("", "daily=hourly", "daily=quarterly", "yearly=quarterly", "daily=hourly yearly=uneven")
_CONTROLS = (
    "New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60 ctprim=300 r=2 x=3 delay=200",
    "New RegControl.reg transformer=reg winding=2 vreg=122 ptratio=60 delay=0 reversible=yes revvreg=118 revdelay=0",
)
_CAPACITOR_CONTROLS = (
    "type=kvar on=500 off=100",
    "type=kvar terminal=2 on=-100 off=-500",
    "type=pf on=0.93 off=0.99",
    "type=voltage ptratio=60 on=117 off=125",
    "type=current ctratio=1 on=60 off=30",
)


def _connected(rng, connection):
    buses = GROUNDED if connection in _TO_GROUND else GROUNDED | THREE_WIRES
    bus, (one, two, three) = rng.choice(list(buses)), rng.permutation(3) + 1
    kv = buses[bus] * rng.uniform(0.97, 1.03)
    return {
        "wye": f"phases=3 bus1={bus} kv={kv}",
        "one phase": f"phases=1 bus1={bus}.{one} kv={kv / 3**0.5}",
        "two phases": f"phases=2 bus1={bus}.{one}.{two} kv={kv}",
        "delta": f"phases=3 conn=delta bus1={bus} kv={kv}",
        "between two": f"phases=1 conn=delta bus1={bus}.{one}.{two} kv={kv}",
        "wye between two": f"phases=1 bus1={bus}.{one}.{two} kv={kv}",
        "open delta": f"phases=2 conn=delta bus1={bus}.{one}.{two}.{three} kv={kv}",
        "floating": f"phases=3 bus1={bus}.1.2.3.{rng.integers(10, 10**6)} kv={kv}",
    }[connection]


def _band(rng):
    return f"vminpu={rng.choice([0.95, 0.88, 0.7, 0.4])} vmaxpu={rng.choice([1.05, 1.1, 1.3])}"


def _load(rng, model, connection):
    shares = " ".join(map(str, rng.dirichlet([1, 1, 1], 2).ravel()))
    if connection == "floating":  # OpenDSS finds no star point between loads that are not impedances
        model = 2
    return (
        f"{_connected(rng, connection)} model={model} kw={rng.uniform(5, 50)} kvar={rng.uniform(-5, 25)} {_band(rng)} "
        f"vlowpu={rng.choice([0.5, 0.6, 0 if model < 6 else 0.1])} "
        f"cvrwatts={rng.uniform(0.4, 1.5)} cvrvars={rng.choice([2, 3, 2.6])} "
        f"zipv=[{shares} {rng.choice([0, 0.65])}] status={rng.choice(['variable', 'variable', 'fixed', 'exempt'])} "
        f"{rng.choice([*_SHAPES, 'pf=0.9 daily=actual'])}"
    )


def _generation(rng, kind, connection):
    kw = rng.uniform(10, 40)
    own = {
        "PVSystem": f"kva={1.1 * kw} pmpp={kw} pf=0.95 tdaily=warm p-tcurve=derating",
        "Generator": f"kw={kw} kvar={kw / 3} {rng.choice(['', 'dispmode=loadlevel dispvalue=0.8'])}",
        "Storage": f"kwrated={kw} kva={1.2 * kw} kwhrated={kw} %stored=50 pf=0.95 "
        + rng.choice(["state=charging", "state=discharging", "dispmode=follow"]),
    }[kind]
    return f"{_connected(rng, connection)} {own} model={rng.choice([1, 1, 2])} {_band(rng)} {rng.choice(_SHAPES)}"


def generated_feeder(seed):
    rng, lines = np.random.default_rng(seed), [NETWORK]
    for number, pair in enumerate(itertools.product(range(1, 9), CONNECTIONS)):
        lines.append(f"New Load.l{number} {_load(rng, *pair)}")
    for number, (kind, connection) in enumerate(
        itertools.product(("PVSystem", "Generator", "Storage"), CONNECTIONS[:6])
    ):
        lines.append(f"New {kind}.g{number} {_generation(rng, kind, connection)}")
    lines += [
        f"{rng.choice(_CONTROLS)} tapdelay=250",
        f"New CapControl.bank capacitor=bank element=line.ab delay=200 delayoff=200 {rng.choice(_CAPACITOR_CONTROLS)}",
        rng.choice(["", "New Isource.small bus1=d amps=1 angle=20 daily=hourly", "Set year=3"]),
        BASES,
    ]
    return "\n".join(lines)
