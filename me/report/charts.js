"use strict";
// Draws the figures that me/report makes. A `place` is a <figure> that holds a .chart, its id, or the .chart itself.
const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
const font = { family: "system-ui, sans-serif", size: 12 };
const FAILURE_RED = "#b8400a";
const MOST_DRAWN_UNSEEN = 24;
const HOVER_POINTS = 200;
const NARROW_PX = 500;
// The buttons stand beside the plot, where a long legend cannot run under them.
const frame = { font, showlegend: true, margin: { l: 58, r: 30, t: 44, b: 62 }, modebar: { orientation: "v" } };
const legendAbove = () => ({ orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", maxheight: 2000 });
const numberAxis = (title) => ({ title: { text: title, font, standoff: 6 }, automargin: true, exponentformat: "none", separatethousands: true, zerolinecolor: "#ccc" });
let markedMoment = null;

// Plotly shows a date without a zone as it is, so that the axis is the same wherever the page is opened.
const local = (chart, seconds) => new Date(Math.round((seconds + chart.utc_offset_s) * 1000)).toISOString().slice(0, -1);

function plotOf(place) {
  const element = typeof place === "string" ? document.getElementById(place) : place;
  return element.querySelector(".chart") ?? element;
}

async function plot(place, chart, traces, layout) {
  await window.plotlyUnpacked; // a page that loads Plotly from a file has no such promise
  const element = Object.assign(plotOf(place), { figure: chart });
  const fitted = element.offsetWidth < NARROW_PX ? traces.map((trace) => ({ ...trace, name: inShortLines(trace.name) })) : traces;
  await Plotly.newPlot(element, fitted, layout, config);
  await makeRoomForLegend(element);
  element.on("plotly_afterplot", () => makeRoomForLegend(element));
  return element;
}

// A name that is wider than a narrow screen would push the plot off it. An entity such as &amp; is one letter.
function inShortLines(name) {
  return name?.match(/(?:&#?\w+;|.){1,32}(?: |$)|(?:&#?\w+;|.){32}/gsu)?.join("<br>") ?? name;
}

// Plotly takes a legend's room from the plot. The chart grows by the legend's rows, of which a narrow screen has many.
function makeRoomForLegend(element) {
  const legend = Number(element.querySelector(".legend .bg")?.getAttribute("height") ?? 0);
  const [added, before] = [Math.max(Math.round(legend) - 34, 0), element.addedHeight ?? 0];
  if (added === before || !element.offsetHeight) return;
  Object.assign(element, { addedHeight: added }).style.height = `${element.offsetHeight - before + added}px`;
  return Plotly.relayout(element, { autosize: true });
}

function drawChart(place, chart) {
  return (chart.traces ? drawSeries : chart.points ? drawPoints : chart.bars ? drawBars : drawMap)(place, chart);
}

// `charts` is by id. A chart is drawn when it comes near the screen, and the first few in any case, with a pause after
// each so that the page answers meanwhile.
async function drawInTurn(charts) {
  const drawn = new Map();
  const drawOnce = (id) => drawn.get(id) ?? drawn.set(id, drawChart(id, charts[id])).get(id);
  const onSight = (entries) => entries.forEach((entry) => entry.isIntersecting && drawOnce(entry.target.id));
  const observer = new IntersectionObserver(onSight, { rootMargin: "200px" });
  for (const id of Object.keys(charts)) observer.observe(document.getElementById(id));
  for (const id of Object.keys(charts).slice(0, MOST_DRAWN_UNSEEN)) {
    await drawOnce(id);
    await new Promise((resume) => setTimeout(resume));
  }
}

// Plotly has a tooltip only near a point, so a line of long steps gets further points, which hold each step's value.
function withPointsBetween({ t, y, text, line }, [begins, ends]) {
  if (line?.shape !== "hv") return { t, y, text };
  const [gap, rows, times] = [(ends - begins) / HOVER_POINTS, [], []];
  t.forEach((seconds, row) => {
    rows.push(row);
    times.push(seconds);
    if (!(gap > 0 && t[row + 1] - seconds > 2 * gap) || y[row] === null) return;
    for (let at = (Math.floor(seconds / gap) + 1) * gap; at < Math.min(t[row + 1], ends); at += gap) {
      rows.push(row);
      times.push(Math.min(Math.max(gap > 1 ? Math.round(at) : at, seconds), t[row + 1]));
    }
  });
  return { t: times, y: rows.map((row) => y[row]), text: Array.isArray(text) ? rows.map((row) => text[row]) : text };
}

// The moment that was asked for, then the chart's own failures, then the times that its check does not judge.
function shapesOf(chart) {
  const tall = (from, to) => ({ x0: local(chart, from), x1: local(chart, to), yref: "paper", y0: 0, y1: 1, layer: "below" });
  const moments = new Set([markedMoment?.moment, ...(chart.failures ?? [])].filter(Boolean));
  return [
    ...[...moments].map((time) => ({ type: "line", ...tall(time, time), opacity: 0.35, line: chart.failures?.includes(time) ? { color: FAILURE_RED, width: 6 } : { color: "#222", width: 2 } })),
    ...(chart.shaded ?? []).map(([from, to]) => ({ type: "rect", ...tall(chart.start + from, chart.start + to), fillcolor: "rgba(0,0,0,0.08)", line: { width: 0 } })),
  ];
}

// The whole span, or in a long one the time around the failure that a link has led to.
function timesShown(element, chart) {
  // A little more on each side, so that a mark at the very start or end is whole.
  const [begins, ends] = chart.span.map((seconds, side) => chart.start + seconds + (side - 0.5) * 0.02 * (chart.span[1] - chart.span[0]));
  const { moment, target } = markedMoment ?? {};
  const zooms = target && element.closest("figure")?.id === target && chart.zoom_s && ends - begins > 5 * chart.zoom_s;
  const range = zooms && moment >= begins && moment <= ends ? [Math.max(moment - chart.zoom_s, begins), Math.min(moment + chart.zoom_s, ends)] : [begins, ends];
  return range.map((time) => local(chart, time));
}

function drawSeries(place, chart) {
  const traces = chart.traces.map(({ t, ...trace }) => {
    const points = withPointsBetween({ t, ...trace }, chart.span);
    const style = t.length > 1 ? { mode: "lines" } : { mode: "markers", marker: { size: 9, color: trace.line?.color } };
    return { ...style, ...trace, x: points.t.map((seconds) => local(chart, chart.start + seconds)), y: points.y, text: points.text };
  });
  const layout = {
    ...frame,
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    legend: legendAbove(),
    shapes: shapesOf(chart),
    xaxis: { type: "date", title: { text: chart.zone, font, standoff: 4 }, automargin: true, nticks: plotOf(place).offsetWidth < NARROW_PX ? 4 : 0, range: timesShown(plotOf(place), chart) },
    yaxis: numberAxis(chart.unit),
  };
  return plot(place, chart, traces, layout);
}

function drawPoints(place, chart) {
  return plot(place, chart, chart.points, { ...frame, legend: legendAbove(), xaxis: numberAxis(chart.x_unit), yaxis: numberAxis(chart.unit) });
}

function drawBars(place, chart) {
  const { bars: { names, values }, limit, unit } = chart;
  const [rows, ends] = [names.map((_, row) => row), [names.length - 0.4, -0.6]];
  plotOf(place).style.height = `${130 + 28 * names.length}px`;
  const traces = [
    { type: "bar", orientation: "h", x: values, y: rows, width: 0.7, marker: { color: "#56b4e9" }, texttemplate: "%{x:,.4~r}", textposition: "auto", hoverinfo: "x", showlegend: false },
    { name: `${limit.name}: ${limit.value.toLocaleString("en", { maximumSignificantDigits: 6 })}`, mode: "lines", x: [limit.value, limit.value], y: ends, line: { color: "#d55e00", dash: "dash", width: 2 }, hoverinfo: "skip" },
  ];
  const yaxis = { tickvals: rows, ticktext: names, range: ends, automargin: true, showgrid: false, zeroline: false, fixedrange: true, ticklabelstandoff: 4 };
  return plot(place, chart, traces, { ...frame, legend: legendAbove(), xaxis: numberAxis(unit), yaxis });
}

// The buses come in order of how bad they are, with the worst last.
function drawMap(place, chart) {
  const { wires, buses, others, head, limits, to_scale } = chart;
  const [count, narrow] = [buses.pu.length + (others?.x.length ?? 0), plotOf(place).offsetWidth < NARROW_PX];
  const size = count < 100 ? (narrow ? 11 : 14) : count < 2000 ? 7 : 4;
  const sides = buses.pu.map((pu) => (pu < limits[0] ? -1 : pu > limits[1] ? 1 : 0));
  const nodes = buses.text.map((bus, row) => (buses.phase ? `${bus}.${buses.phase[row]}` : bus));
  const marker = {
    color: buses.pu,
    size: sides.map((side) => size + 4 * Math.abs(side)),
    symbol: sides.map((side) => ["triangle-down", "circle", "triangle-up"][side + 1]),
    opacity: 1,
    line: { width: 0 },
    cmin: limits[0],
    cmax: limits[1],
    colorscale: [[0, "#08306b"], [0.25, "#4292c6"], [0.5, "#d9d9d9"], [0.75, "#fd8d3c"], [1, "#a50f15"]],
    colorbar: { ticksuffix: " pu", nticks: 6, orientation: "h", thickness: 10, len: narrow ? 1 : 0.6, y: 0, yanchor: "top", outlinewidth: 0 },
  };
  const dots = { mode: count <= 30 ? "markers+text" : "markers", textposition: "top center", cliponaxis: false, showlegend: false };
  const key = (side, name, symbol, color) => {
    const outside = sides.filter((each) => each === side).length;
    return { x: [null], y: [null], mode: "markers", name: `${name}: ${outside.toLocaleString("en")}`, marker: { symbol, color, size: 11 }, showlegend: outside > 0 };
  };
  const worst = { x: buses.x.slice(-1), y: buses.y.slice(-1), name: `${sides.at(-1) ? "the worst" : "nearest to a limit"}: ${nodes.at(-1)}, ${buses.pu.at(-1)?.toFixed(4)} pu` };
  const traces = [
    { ...wires, mode: "lines", line: { color: "#bbb", width: 1 }, hoverinfo: "skip", showlegend: false },
    { x: [head[0]], y: [head[1]], mode: "markers", name: "feeder head", hoverinfo: "skip", marker: { symbol: "square-open", size: 22, color: "#222" } },
    { x: buses.x, y: buses.y, text: buses.text, customdata: nodes, marker, ...dots, hovertemplate: "%{customdata}: %{marker.color} pu<extra></extra>" },
    { x: [], y: [], ...others, ...dots, textfont: { color: "#888" }, marker: { symbol: "circle-open", size: Math.max(size / 2, 3), color: "#888" }, hovertemplate: "%{text}: not looked at<extra></extra>" },
    { ...worst, mode: "markers", hoverinfo: "skip", marker: { symbol: "circle-open", size: size + 16, color: sides.at(-1) ? FAILURE_RED : "#222", line: { width: 2 } } },
    key(-1, `buses below ${limits[0]}`, "triangle-down", "#08306b"),
    key(1, `buses above ${limits[1]}`, "triangle-up", "#a50f15"),
  ];
  const layout = {
    ...frame,
    legend: { ...legendAbove(), itemclick: false, itemdoubleclick: false },
    margin: { ...frame.margin, l: 15 },
    xaxis: { visible: false },
    yaxis: { visible: false, ...(to_scale && { scaleanchor: "x" }) },
  };
  return plot(place, chart, traces, layout);
}

// Marks the moment on every chart and among the events, and zooms the failure's own chart to it.
function showMoment(moment, target) {
  markedMoment = { moment, target };
  for (const element of document.querySelectorAll(".chart")) {
    const chart = element.figure;
    if (!chart?.traces) continue;
    const isOwn = target && element.closest("figure")?.id === target;
    Plotly.relayout(element, { shapes: shapesOf(chart), ...(isOwn && { "xaxis.range": timesShown(element, chart) }) });
  }
  for (const row of document.querySelectorAll("[data-time]")) row.classList.toggle("moment", Number(row.dataset.time) === moment);
}
