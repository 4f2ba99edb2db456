"""The charts of a `tracking` verdict beside that of its signal: the error, and the score."""

from collections.abc import Iterator

from me.checks.response import Response
from me.record.run import Verdict
from me.report.drawing import BLUE, ORANGE, RED, Plot, Span, bar_chart, evidence, line


def tracking_charts(verdict: Verdict, response: Response, window: Span, span: Span) -> Iterator[Plot]:
    figures, tag = verdict.figures, verdict.figures["service"]
    if "max_rms_w" not in figures:
        return
    traces = [span.trace("error", response.times, response.delivered_w - response.requested_w, 1e-3, **line(BLUE))]
    traces.append(window.level("its RMS", figures["rms_error_w"] / 1e3, **line(ORANGE, width=2)))
    traces.append(window.level("limit of the RMS", figures["max_rms_w"] / 1e3, **line(RED, "dash", 1)))
    plot = span.chart(f"service-{tag}-error", "Delivered less requested", "kW", traces)
    plot.figure["zoom_s"] = 0  # an RMS is of the whole window
    yield evidence(plot, verdict, linked=figures.get("failed_by") == "rms_error")
    if figures.get("failed_by") == "score":
        bars = {name: figures[name] for name in ("score", "accuracy", "delay", "precision")}
        title = "The score, which is the mean of its three parts"
        yield evidence(bar_chart(f"service-{tag}-score", title, "", bars, "least score", figures["min_score"]), verdict)
