"use strict";
// Draws the figures that me/report makes. A `place` is a <figure> that holds a .chart, its id, or the .chart itself.
const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
const font = { family: "system-ui, sans-serif", size: 12 };
// The buttons stand beside the plot, where a long legend cannot run under them.
const frame = { font, showlegend: true, margin: { l: 70, r: 35, t: 10, b: 45 }, modebar: { orientation: "v" } };

// Plotly shows a date without a zone as it is, so that the axis is the same wherever the page is opened.
const local = (chart, seconds) => new Date(Math.round((seconds + chart.utc_offset_s) * 1000)).toISOString().slice(0, -1);

function plotOf(place) {
  const element = typeof place === "string" ? document.getElementById(place) : place;
  return element.querySelector(".chart") ?? element;
}

function plot(place, chart, traces, layout) {
  return Plotly.newPlot(Object.assign(plotOf(place), { figure: chart }), traces, layout, config);
}

function drawChart(place, chart) {
  return (chart.traces ? drawSeries : chart.points ? drawPoints : drawMap)(place, chart);
}

function drawSeries(place, chart) {
  const traces = chart.traces.map(({ t, ...trace }) => ({
    mode: t.length > 1 ? "lines" : "markers",
    x: t.map((seconds) => local(chart, chart.start + seconds)),
    ...trace,
  }));
  const layout = {
    ...frame,
    hovermode: "x unified",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    xaxis: { type: "date", title: { text: chart.zone, font, standoff: 4 }, automargin: true, range: chart.span.map((seconds) => local(chart, chart.start + seconds)) },
    yaxis: { title: { text: chart.unit }, exponentformat: "none", zerolinecolor: "#ccc" },
  };
  return plot(place, chart, traces, layout);
}

function drawPoints(place, chart) {
  const layout = {
    ...frame,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { title: { text: chart.x_unit, font, standoff: 4 } },
    yaxis: { title: { text: chart.unit }, zerolinecolor: "#ccc" },
  };
  return plot(place, chart, chart.points, layout);
}

function drawMap(place, chart) {
  const { wires, buses, head, limits, to_scale } = chart;
  const one = Math.min(Math.max((1 - limits[0]) / (limits[1] - limits[0]), 0.1), 0.9); // where 1 pu lies on the scale
  const marker = {
    color: buses.pu,
    size: buses.pu.length < 100 ? 14 : buses.pu.length < 2000 ? 7 : 4,
    cmin: limits[0],
    cmax: limits[1],
    colorscale: [[0, "#08306b"], [one / 2, "#4292c6"], [one, "#d9d9d9"], [(1 + one) / 2, "#fd8d3c"], [1, "#a50f15"]],
    colorbar: { title: { text: "pu" }, thickness: 14 },
  };
  const named = buses.pu.length <= 30;
  const traces = [
    { ...wires, mode: "lines", line: { color: "#bbb", width: 1 }, hoverinfo: "skip" },
    { x: [head[0]], y: [head[1]], mode: "markers", text: ["feeder head"], hoverinfo: "text", marker: { symbol: "square-open", size: 22, color: "#222" } },
    { x: buses.x, y: buses.y, text: buses.text, marker, mode: named ? "markers+text" : "markers", textposition: "top right", hovertemplate: "%{text}: %{marker.color} pu<extra></extra>" },
  ];
  const layout = {
    font,
    showlegend: false,
    margin: { l: 10, r: 10, t: 10, b: 10 },
    xaxis: { visible: false },
    yaxis: { visible: false, ...(to_scale && { scaleanchor: "x" }) },
  };
  return plot(place, chart, traces, layout);
}

// Marks the moment on every chart and among the events, and zooms the failure's own chart to it.
function showMoment(moment, target) {
  for (const element of document.querySelectorAll(".chart")) {
    const chart = element.figure;
    if (!chart?.traces) continue;
    const x = local(chart, moment);
    const change = { shapes: [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: "#b8400a", width: 2 } }] };
    if (element.closest("figure")?.id === target && chart.span[1] - chart.span[0] > 3600) change["xaxis.range"] = [local(chart, moment - 900), local(chart, moment + 900)];
    Plotly.relayout(element, change);
  }
  for (const row of document.querySelectorAll("[data-time]")) row.classList.toggle("moment", Number(row.dataset.time) === moment);
}
