// Brings a part of the page up to date, and leaves alone what the reader has done there: zooms, open details, scrolls.

async function patch(element, html, figures = {}) {
  const fresh = document.createElement("template");
  fresh.innerHTML = html;
  patchChildren(element, fresh.content);
  for (const [number, [id, chart]] of Object.entries(figures).entries()) {
    const place = element.querySelector(`#${CSS.escape(id)}`);
    if (number < MOST_DRAWN_UNSEEN) await redraw(place, chart);
    else if (place) {
      onSight.unobserve(Object.assign(place, { due: chart }));
      onSight.observe(place);
    }
  }
}

// Things move down as others are added before them, so a section goes by its heading and a figure by its id.
const keyOf = (node) => `${node.nodeName} ${node.id || node.dataset?.key || (node.nodeName === "SECTION" && node.querySelector("h2")?.textContent) || ""}`;

function patchChildren(old, fresh) {
  const spare = new Map();
  for (const node of old.childNodes) (spare.get(keyOf(node)) ?? spare.set(keyOf(node), []).get(keyOf(node))).push(node);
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

const onSight = new IntersectionObserver((entries) => entries.forEach(({ target, isIntersecting }) => isIntersecting && redraw(target, target.due)), { rootMargin: "600px" });

async function redraw(place, chart) {
  const element = place && plotOf(place);
  const json = JSON.stringify(chart);
  if (!element || element.json === json) return;
  const isNew = !element.json;
  element.json = json;
  await drawChart(element, chart);
  if (isNew) listenTo(element);
  await new Promise((resume) => setTimeout(resume)); // for the reader's keys and clicks
}

function listenTo(element) {
  let click; // it waits, since it may be the first half of a double click
  element.on("plotly_click", ({ points, event }) => {
    clearTimeout(click);
    if (event.detail < 2) click = setTimeout(() => element.dispatchEvent(new CustomEvent("point", { bubbles: true, detail: points })), 300);
  });
  element.on("plotly_doubleclick", () => clearTimeout(click));
  element.on("plotly_relayout", (change) => {
    const axes = ["xaxis", "yaxis"].filter((axis) => Object.keys(change).some((key) => key.startsWith(`${axis}.range`)));
    const isReset = change["xaxis.autorange"] || (change["xaxis.range"] && showsAll(element));
    if (!(axes.length || isReset)) return;
    element.zoom = isReset ? undefined : { ...element.zoom, ...Object.fromEntries(axes.map((axis) => [axis, [...element.layout[axis].range]])) };
    element.dispatchEvent(new Event("zoom", { bubbles: true }));
  });
}

function showsAll({ figure, layout }) {
  const [from, to] = layout.xaxis.range.map((date) => secondsOf(figure, date) - figure.start);
  return figure.traces && from <= figure.span[0] && to >= figure.span[1];
}

// A reset must show all that has come since, and not the span with which the chart was first drawn.
config.doubleClick = "autosize";
config.modeBarButtonsToRemove.push("resetScale2d");

// The report draws each chart once. Here one is drawn again as the run goes on.
const plotFirst = plot;
plot = (place, chart, traces, layout) => {
  const element = plotOf(place);
  layout.legend = { ...layout.legend, uirevision: "kept" };
  if (!element.figure) return plotFirst(place, chart, traces, layout);
  for (const [axis, range] of Object.entries(element.zoom ?? {})) layout[axis] = { ...layout[axis], range: [...range], autorange: false };
  const fitted = element.offsetWidth < NARROW_PX ? traces.map((trace) => ({ ...trace, name: inShortLines(trace.name) })) : traces;
  return Plotly.react(Object.assign(element, { figure: chart }), fitted, layout, config);
};

// As `showMoment`, but the zoom to `target` is then the reader's, to keep or to reset.
function mark(moment, target) {
  if (moment === (markedMoment?.moment ?? null) && !target) return;
  showMoment(moment, target);
  markedMoment = { moment };
}
