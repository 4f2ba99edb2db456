"""The report's charts of the two areas, and of those who share the AGC's signal."""

from __future__ import annotations

from me.deferred import pd
from me.record.chart import NO_DERMS, Chart
from me.record.run import Run


def frequency_charts(run: Run) -> list[Chart]:
    if "frequency" not in run.tables or run.frequency.empty:
        return []
    internal, external = _by(run.frequency, "area").values()
    resources = _by(run.regulation, "resource")

    deviations = {"internal, peaks": internal.peak_deviation_hz}  # first, so that it hides no other
    deviations |= {"internal": internal.deviation_hz, "external": external.deviation_hz}
    flows = {"import, peaks": internal.peak_import_w, "import": internal.import_w, "area control error": internal.ace_w}
    if run.without_derms:
        unasked = _by(run.without_derms.frequency, "area")["internal"]
        deviations[f"internal{NO_DERMS}"], flows[f"import{NO_DERMS}"] = unasked.deviation_hz, unasked.import_w
    shares = {name: rows.change_w for name, rows in resources.items()}
    shares |= (
        {"fleet, as asked": resources["fleet"].requested_change_w, "net load": internal.net_load_w} if resources else {}
    )
    deviations_mhz = _scaled(deviations, 1e3)
    flows_mw = _scaled(flows, 1e-6)
    socs = _scaled({name: rows.soc for name, rows in resources.items()}, 100)
    title = "Who takes up the change: more drawn, or less made"
    return [
        Chart("Frequency, from its nominal value", "mHz", deviations_mhz, id="frequency"),
        Chart("Flow over the tie line, from its schedule", "MW", flows_mw, id="tie"),
        Chart(title, "MW", _scaled(shares, 1e-6), dashed=("fleet, as asked", "net load"), id="regulation"),
        Chart("State of charge, as the AGC knows it", "%", socs, id="regulation-soc"),
    ]


def _by(table: pd.DataFrame, label: str) -> dict[str, pd.DataFrame]:
    return dict(list(table.set_index("time").groupby(label, sort=False)))


def _scaled(lines: dict[str, pd.Series], scale: float) -> dict[str, pd.Series]:
    return {name: line * scale for name, line in lines.items()}
