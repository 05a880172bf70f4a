// One job on display: followed through its events while it runs, then explored.

import { call, events, json } from "./api.js";
import * as chart from "./chart.js";
import { $, badge, element, guarded } from "./dom.js";
import { showFacts } from "./facts.js";

const MOST_ROWS = 2000;
const MOST_NUMBERS = 400_000;
const STATES_AT_ONCE = 3;
const TABS = ["estimate", "report", "grids"];

/** The job on display, and all that is known of it. Aborting `leave` stops whatever is still loading. */
let shown = null;

/** Stop following the job on display, and empty the result area. */
export function clear() {
  shown?.leave.abort();
  shown = null;
  chart.clear();
  for (const id of ["status", "facts", "detail", "states"]) $(id).replaceChildren();
  for (const id of ["progress", "cancel", "downloads", "failure", "tabs", "state-choice", ...TABS]) $(id).hidden = true;
  for (const id of ["report-picture", "grid-picture"]) $(id).removeAttribute("src");
  $("empty").hidden = false;
}

/** Show a job until it ends or another is shown. `model` is its model, if this browser sent it. */
export async function show(id, model) {
  clear();
  const leave = new AbortController();
  const view = { id, leave, path: `v1/jobs/${id}`, timeUnit: model && (model.time_unit ?? "s"), width: 1 };
  shown = view;
  view.get = (path) => json(view.path + path, { signal: leave.signal });
  setStatus(view, await view.get(""));
  $("empty").hidden = $("tabs").hidden = true;
  if (!view.job.finished_at) await follow(view, model?.states);
  if (view.job.status === "succeeded") await explore(view);
}

function setStatus(view, job) {
  view.job = job;
  $("status").replaceChildren(badge(job.status));
  $("progress").value = job.progress;
  $("progress").hidden = $("cancel").hidden = Boolean(job.finished_at);
  $("failure").textContent = job.error ?? "";
  $("failure").hidden = !job.error;
}

/** The stride that thins `count` rows to as many as the chart can draw quickly. */
function strideFor(view, count) {
  const most = Math.max(50, Math.min(MOST_ROWS, MOST_NUMBERS / view.width));
  return Math.max(1, Math.ceil(count / most));
}

async function follow(view, states) {
  view.width = (states?.length ?? 1) ** 2;
  const result = { task: view.job.task, states, times: [] };
  let drawn = 0;
  const redraw = () => {
    if (result.times.length === drawn || shown !== view) return;
    drawn = result.times.length;
    view.states = firstStates((result.mean ?? result.truth ?? result.covariance)[0].length);
    $("estimate").hidden = false;
    chart.draw(result, view);
  };
  // Events carry rows but no progress, and a fit has no rows until it ends.
  const poll = async () => {
    const job = await view.get("").catch(() => null);
    if (job && !view.job.finished_at && !job.finished_at) setStatus(view, job);
  };
  const timers = [setInterval(redraw, 200), setInterval(poll, 700)];
  try {
    const path = `${view.path}/events?stride=${strideFor(view, view.job.rows)}`;
    for await (const batch of events(path, view.leave.signal)) {
      for (const { type, data } of batch) {
        if (type === "end") return setStatus(view, data);
        if (type !== "estimate") continue;
        result.times.push(data.time);
        for (const name of ["mean", "covariance", "truth"]) if (data[name]) (result[name] ??= []).push(data[name]);
      }
    }
  } finally {
    timers.forEach(clearInterval);
    redraw();
  }
}

const firstStates = (count, first = 0) => [...Array(count).keys()].slice(first, first + STATES_AT_ONCE);

async function explore(view) {
  const [summary, { grids }] = await Promise.all([view.get("/result?stop=1"), view.get("/grids")]);
  Object.assign(view, { grids, states: firstStates(summary.states.length) });
  view.width = summary.states.length ** 2 * (1 + summary.lags.length);
  view.stride = strideFor(view, view.job.rows);
  view.whole = view.result = await view.get(`/result?stride=${view.stride}`);
  showFacts(view.job, summary);

  for (let first = 0; first < summary.states.length; first += STATES_AT_ONCE) {
    $("states").append(new Option(summary.states.slice(first, first + STATES_AT_ONCE).join(", ").slice(0, 60), first));
  }
  $("state-choice").hidden = summary.states.length <= STATES_AT_ONCE;
  Object.assign($("grid"), { max: grids.length - 1, value: grids.length - 1, disabled: grids.length < 2 });
  $("tabs").querySelector("[value=grids]").hidden = !grids.length;
  $("tabs").hidden = $("downloads").hidden = false;
  describeDetail(view.stride);
  await openTab("estimate");
}

/** A long result is drawn thinned. After a zoom, fetch the rows in view at a finer stride. */
async function zoom(view, range) {
  if (view.stride === 1) return;
  const times = view.whole.times.map(chart.position);
  const [from, to] = range ?? [-Infinity, Infinity];
  const start = view.stride * Math.max(0, times.findLastIndex((time) => time <= from));
  const beyond = times.findIndex((time) => time >= to);
  const stop = beyond < 0 ? view.job.rows : Math.max(start, view.stride * beyond) + 1;
  const stride = strideFor(view, stop - start);
  const asked = (view.zoom = Symbol());
  const part = range ? await view.get(`/result?start=${start}&stop=${stop}&stride=${stride}`) : view.whole;
  if (view.zoom !== asked) return;
  await chart.draw((view.result = part), view);
  describeDetail(stride);
}

function describeDetail(stride) {
  const thinned = stride > 1 ? `One row in ${stride.toLocaleString("en")} is drawn; zoom in for the rest. ` : "";
  $("detail").textContent = `${thinned}Drag to zoom, double-click to see it all.`;
}

async function openTab(name) {
  const view = Object.assign(shown, { tab: name });
  for (const button of $("tabs").querySelectorAll("button")) button.ariaPressed = button.value === name;
  for (const id of TABS) $(id).hidden = id !== name;
  if (name === "estimate") {
    await chart.draw(view.result, view);
    chart.onZoom(guarded((range) => zoom(view, range)));
  } else if (name === "report") {
    await showPicture(view, $("report-picture"), "/plot");
  } else {
    const { index, time } = view.grids[$("grid").value];
    await showPicture(view, $("grid-picture"), `/grids/${index}/plot`);
    $("grid-time").value = `${time} (${index + 1} of ${view.grids.length})`;
  }
}

/** Fetch a picture and show it. An <img> could not fetch it itself, as it cannot send the API key. */
async function showPicture(view, image, path) {
  const query = new URLSearchParams(view.states.map((state) => ["state", view.whole.states[state]]));
  const blob = await (await call(`${view.path}${path}?${query}`, { signal: view.leave.signal })).blob();
  URL.revokeObjectURL(image.src);
  image.src = URL.createObjectURL(blob);
}

/** While a slider is dragged, one picture loads at a time, until the one at its final position. */
async function slide() {
  const view = shown;
  if (view.sliding) return;
  view.sliding = true;
  try {
    for (let at; at !== $("grid").value && shown === view && view.tab === "grids"; ) {
      at = $("grid").value;
      await openTab("grids");
    }
  } finally {
    view.sliding = false;
  }
}

async function download(format) {
  const { id, path } = shown;
  const reply = await call(format === "png" ? `${path}/plot` : `${path}/result?format=${format}`);
  const href = URL.createObjectURL(await reply.blob());
  element("a", { href, download: `lagfilter-${id.slice(0, 8)}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

for (const button of $("tabs").querySelectorAll("button")) button.onclick = guarded(() => openTab(button.value));
for (const button of $("downloads").querySelectorAll("button")) button.onclick = guarded(() => download(button.value));
$("grid").oninput = guarded(slide);
$("cancel").onclick = guarded(() => call(`${shown.path}/cancel`, { method: "POST" }));
$("states").onchange = guarded(() => {
  shown.states = firstStates(shown.whole.states.length, Number($("states").value));
  return openTab(shown.tab);
});
