const $ = (id) => document.getElementById(id);
const POLL_MS = 1000;

let run = new URLSearchParams(location.search).get("run"); // null until the server names its latest
let state = { digests: [] };
let step = null; // the answer about the moment that is shown
let found = null; // the DER, customer or bus whose curves are shown
const list = { at: "", tab: "ders", wanted: "", sort: "", page: 0 }; // with no `at`, it follows the latest step

class Refusal extends Error {}

async function get(route, query) {
  const given = Object.entries({ run, ...query }).filter(([, value]) => value !== null && value !== undefined);
  const answer = await fetch(`${route}?${new URLSearchParams(given)}`);
  if (answer.ok) return answer.json();
  const { detail } = await answer.json().catch(() => ({}));
  throw new Refusal(typeof detail === "string" ? detail : `The server answered ${answer.status}.`);
}

function tell(element, text) {
  element.hidden = !text;
  element.textContent = text;
}

// Runs one call of `work` at a time. `now` is for what the reader asks. `soon` is for a run that has gone on, and it
// rests three times as long as the work took, so that a long run costs no more than a short one.
function paced(work) {
  let [busy, again, restedAt, version] = [false, false, 0, null];
  async function now() {
    if ((again = busy) || run === null) return;
    const began = performance.now();
    [busy, version] = [true, state.version];
    await work().catch(() => {}); // the next poll tells of a server that is gone
    [busy, restedAt] = [false, performance.now() + 3 * (performance.now() - began)];
    if (again) now();
  }
  return { now, soon: () => version !== state.version && !busy && (!state.going || performance.now() > restedAt) && now() };
}

const moment = paced(async () => {
  const asked = list.at;
  try {
    step = await get("moment", list);
  } catch (error) {
    return error instanceof Refusal && tell($("no-moment"), error.message);
  }
  tell($("no-moment"), "");
  if (asked && asked === list.at) list.at = String(step.time);
  $("latest").setAttribute("aria-pressed", !asked);
  if (!$("time").dataset.typing) $("time").value = step.text;
  $("step").max = step.last_step;
  if (!$("step").matches(":active")) $("step").value = step.step;
  patch($("told"), step.told);
  patch($("list"), step.list);
  mark(asked ? step.time : null);
});

function markEvents() {
  for (const row of document.querySelectorAll("[data-time]")) row.classList.toggle("moment", Number(row.dataset.time) === markedMoment?.moment);
}

function pick(at, changes = {}) {
  Object.assign(list, { at: String(at) }, changes);
  delete $("time").dataset.typing;
  moment.now();
}

const pickStep = (number) => step && pick(step.start + Math.min(Math.max(number, 0), step.last_step) * step.step_s);
const stepBy = (steps) => step && pickStep((Number(list.at) ? Math.round((list.at - step.start) / step.step_s) : step.step) + steps);

let zoom = null; // of all the curves together, as Plotly's dates and as Unix seconds
const curves = paced(async () => {
  const asked = found;
  if (!asked) return;
  try {
    const answer = await get("curves", { ...asked, ...zoom?.seconds });
    if (asked !== found) return;
    const name = `${asked.kind} ${asked.name}`;
    if ($("curves").dataset.shown !== name) patch($("curves"), "");
    await patch($("curves"), answer.html, answer.figures);
    $("curves").dataset.shown = name;
    alignCurves();
  } catch (error) {
    if (error instanceof Refusal) $("curves").replaceChildren(Object.assign(document.createElement("p"), { className: "problem", textContent: error.message }));
  }
  $("curves").ariaBusy = false;
});

function alignCurves() {
  for (const chart of $("curves").querySelectorAll(".js-plotly-plot")) {
    if (String(chart.zoom?.xaxis) !== String(zoom?.dates)) Plotly.relayout(chart, zoom ? { "xaxis.range": [...zoom.dates] } : { "xaxis.autorange": true });
  }
}

function show(named) {
  if (named.kind === found?.kind && named.name === found?.name) return;
  found = named;
  $("curves").ariaBusy = true;
  curves.now();
}

function forget() {
  found = null;
  delete $("curves").dataset.shown;
  return patch($("curves"), "");
}

let search = { page: 0 };
const matches = paced(async () => {
  const [text, asked] = [$("search").value, search];
  if (!text.trim()) return patch($("matches"), "") && forget();
  const answer = await get("search", { text, ...asked });
  if (asked !== search) return;
  patch($("matches"), answer.html);
  if (!$("matches").querySelector("[data-find]")) return forget();
  if (answer.exact && !asked.page) show(answer.exact);
});

function find(text, kind) {
  $("search").value = text;
  search = { page: 0, kind };
  matches.now();
  reveal($("find"));
}

// Beside the charts only the column on the right is scrolled, so that the reader keeps the place on the left.
function reveal(section) {
  const column = section.closest("aside");
  if (getComputedStyle(column).position === "sticky") column.scrollTop = section.offsetTop;
  else section.scrollIntoView();
}

$("search").addEventListener("input", () => {
  search = { page: 0 };
  matches.now();
});
$("filter").addEventListener("input", () => pick(list.at, { wanted: $("filter").value, page: 0 }));
$("time").addEventListener("input", () => ($("time").dataset.typing = true));
$("time").addEventListener("change", () => pick($("time").value.trim()));
$("step").addEventListener("input", () => pickStep($("step").valueAsNumber));
$("back").addEventListener("click", () => stepBy(-1));
$("forth").addEventListener("click", () => stepBy(1));
$("latest").addEventListener("click", () => pick(""));

document.addEventListener("click", (event) => {
  const target = event.target.closest("[data-find], [data-moment], [data-tab], [data-sort], [data-page], [data-time]");
  const data = target?.dataset ?? {};
  if ("find" in data) {
    event.preventDefault();
    if (target.closest("#matches")) show({ kind: data.kind, name: data.find });
    else find(data.find, data.kind);
  } else if ("moment" in data) {
    mark(Number(data.moment), decodeURIComponent(target.hash?.slice(1) ?? ""));
    pick(data.moment);
    if (getComputedStyle(document.querySelector("aside")).position === "sticky") reveal($("moment"));
  } else if ("tab" in data) {
    $("filter").value = "";
    pick(data.at ?? list.at, { tab: data.tab, wanted: "", sort: "", page: 0 });
    if (!target.closest("#moment")) reveal($("moment"));
  } else if ("sort" in data) pick(list.at, { sort: data.sort, page: 0 });
  else if ("page" in data && target.closest("#list")) pick(list.at, { page: data.page });
  else if ("page" in data) {
    search = { ...search, page: Number(data.page) };
    matches.now();
  } else if ("time" in data) pick(data.time);
});

document.addEventListener("point", ({ target, detail: points }) => {
  if (target.figure.traces) return pick(secondsOf(target.figure, points[0].x));
  // The map's names are escaped for Plotly.
  const name = target.figure.buses && points.find((point) => point.text)?.text;
  if (name) find(new DOMParser().parseFromString(name, "text/html").body.textContent, "bus");
});

$("curves").addEventListener("zoom", ({ target }) => {
  const dates = target.zoom?.xaxis;
  if (String(dates) === String(zoom?.dates)) return;
  zoom = dates && { dates, seconds: { since: secondsOf(target.figure, dates[0]), until: secondsOf(target.figure, dates[1]) } };
  alignCurves();
  curves.now();
});

async function update() {
  const answer = await get("state", { have: state.digests.join() });
  if (answer.run === null) return;
  const isFirst = !state.version;
  [run, state, document.title] = [answer.run, answer, answer.title];
  if (isFirst && state.failed_at) list.at = String(state.failed_at);
  if (isFirst) matches.now();
  moment.soon();
  curves.soon();
  await Promise.all(Object.entries(state.pieces).map(([place, { html, figures }]) => patch(document.querySelector(`[data-place=${place}]`), html, figures)));
  markEvents();
  document.body.dataset.state = state.going ? "going" : state.whole ? "over" : "drawing";
}

async function poll() {
  const began = performance.now();
  try {
    await update();
    tell($("trouble"), "");
  } catch (error) {
    const isGone = error instanceof TypeError && /fetch|load failed/i.test(error.message);
    if (!(isGone || error instanceof Refusal)) reportError(error);
    state.digests = []; // a piece may be only half drawn
    tell($("trouble"), isGone ? "The server has stopped, so this page no longer answers. The command “me view” with the run’s folder serves it again." : error.message);
  }
  setTimeout(poll, state.going ? Math.max(POLL_MS, 2 * (performance.now() - began)) : state.whole ? POLL_MS : POLL_MS / 5);
}

poll();
