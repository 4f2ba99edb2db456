// Brings a part of the page up to date, and leaves alone what the reader has done there: zooms, open details, scrolls.

function patch(element, html, figures = {}) {
  const fresh = document.createElement("template");
  fresh.innerHTML = html;
  patchChildren(element, fresh.content);
  return Promise.all(Object.entries(figures).map(([id, chart]) => redraw(element.querySelector(`#${CSS.escape(id)}`), chart)));
}

// Things move down as others are added before them, so a section goes by its heading and a figure by its id.
const keyOf = (node) => `${node.nodeName} ${node.id || node.dataset?.key || (node.nodeName === "SECTION" && node.querySelector("h2")?.textContent) || ""}`;

function patchChildren(old, fresh) {
  const spare = Map.groupBy(old.childNodes, keyOf);
  const wanted = [...fresh.childNodes].map((node) => {
    const match = spare.get(keyOf(node))?.shift();
    return match ? patchNode(match, node) : node;
  });
  for (const node of [...spare.values()].flat()) {
    for (const chart of node.querySelectorAll?.(".js-plotly-plot") ?? []) Plotly.purge(chart);
    node.remove();
  }
  wanted.forEach((node, at) => old.childNodes[at] === node || old.insertBefore(node, old.childNodes[at] ?? null));
}

function patchNode(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
  } else if (!(old.matches(".chart") && fresh.matches(".chart"))) {
    for (const name of old.getAttributeNames()) if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    patchChildren(old, fresh);
  }
  return old;
}

// Plotly's dates have no zone. This is the reverse of `local`.
const secondsOf = (chart, date) => Date.parse(`${String(date).replace(" ", "T").padEnd(19, "0000-01-01T00:00:00".slice(String(date).length))}Z`) / 1000 - chart.utc_offset_s;

async function redraw(place, chart) {
  const element = place && plotOf(place);
  const json = JSON.stringify(chart);
  if (!element || element.json === json) return;
  const isNew = !element.json;
  element.json = json;
  await drawChart(element, chart);
  if (!isNew) return;
  element.on("plotly_click", ({ points }) => element.dispatchEvent(new CustomEvent("point", { bubbles: true, detail: points })));
  element.on("plotly_relayout", (change) => {
    const axes = ["xaxis", "yaxis"].filter((axis) => Object.keys(change).some((key) => key.startsWith(`${axis}.range`)));
    if (axes.length) element.zoom = { ...element.zoom, ...Object.fromEntries(axes.map((axis) => [axis, [...element.layout[axis].range]])) };
    if (change["xaxis.autorange"]) element.zoom = undefined;
    if (axes.length || change["xaxis.autorange"]) element.dispatchEvent(new Event("zoom", { bubbles: true }));
  });
}

// In place of the report's, which draws a chart only once.
plot = (place, chart, traces, layout) => {
  const element = Object.assign(plotOf(place), { figure: chart });
  for (const [axis, range] of Object.entries(element.zoom ?? {})) layout[axis] = { ...layout[axis], range: [...range], autorange: false };
  const shapes = [...(layout.shapes ?? []), ...markOn(chart)];
  // A reset must show all that has come since, and not the span with which the chart was first drawn.
  const buttons = { doubleClick: "autosize", modeBarButtonsToRemove: [...config.modeBarButtonsToRemove, "resetScale2d"] };
  return Plotly.react(element, traces, { ...layout, shapes, legend: { ...layout.legend, uirevision: "kept" } }, { ...config, ...buttons });
};

let marked = null;
const MARK = "moment";

function markOn(chart) {
  if (marked === null || !chart.traces) return [];
  const x = local(chart, marked);
  return [{ name: MARK, type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: "#b8400a", width: 2 } }];
}

function mark(moment) {
  if (moment === marked) return;
  marked = moment;
  for (const element of document.querySelectorAll(".js-plotly-plot")) {
    if (!element.figure?.traces) continue;
    Plotly.relayout(element, { shapes: [...(element.layout.shapes ?? []).filter(({ name }) => name !== MARK), ...markOn(element.figure)] });
  }
}
