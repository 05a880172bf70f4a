// A result's charts and pictures, one tab at a time.

import { call, json } from "../api.js";
import { estimatePanels, stateOptions, STATES_AT_ONCE } from "../charts/estimate.js";
import * as panels from "../charts/panels.js";
import { innovationPanels, omitted, responsePanels } from "../charts/signals.js";
import { $, guarded } from "../dom.js";
import { count } from "../format.js";
import { freeRuns, hasReadings, timeOf } from "./findings.js";

const MOST_ROWS = 2000;
const MOST_NUMBERS = 400_000;
const BUTTONS = [...$("tabs").querySelectorAll("button")];

/** The findings on display, with the `tab` that is open, and the `signal` that the user has left. */
let shown = null;

/** The stride that thins `rows`, each of `width` numbers, to as many as the chart can draw quickly. */
export const strideFor = (rows, width = 1) => Math.max(1, Math.ceil(rows / Math.max(50, Math.min(MOST_ROWS, MOST_NUMBERS / width))));

/** Empty the tabs. */
export function clear() {
  shown = null;
  panels.clear($("chart"));
  $("detail").replaceChildren();
  for (const id of ["tabs", "drawing", "report", "grids"]) $(id).hidden = true;
  for (const image of [$("report-picture"), $("grid-picture")]) {
    URL.revokeObjectURL(image.src);
    image.removeAttribute("src");
  }
}

/** Offer the tabs that apply. The free run comes first if there is one, since an estimate hugs the data whatever the model. */
export async function explore(findings, signal) {
  const { grids } = await json(findings.address("grids"), { signal });
  shown = { ...findings, grids, signal };
  const absent = { response: !hasReadings(findings), innovations: !hasReadings(findings), grids: !grids.length };
  for (const button of BUTTONS) button.hidden = absent[button.value] ?? false;
  $("states").replaceChildren(...stateOptions(findings.summary.states));
  Object.assign($("grid"), { max: grids.length - 1, value: grids.length - 1, disabled: grids.length < 2 });
  $("tabs").hidden = false;
  await open(freeRuns(findings).length ? "response" : "estimate");
}

/** The estimate's panels and stride, for the rows within `range`, or all of them. */
async function estimate(view, range) {
  const { states, lags } = view.summary;
  const strideOf = (rows) => strideFor(rows, states.length ** 2 * (1 + lags.length));
  const get = (query) => json(view.address("result", query), { signal: view.signal });
  let stride = strideOf(view.rows);
  let result = (view.whole ??= await get(`stride=${stride}`));
  if (range) {
    const times = result.times.map(panels.position);
    const start = stride * Math.max(0, times.findLastIndex((time) => time <= range[0]));
    const beyond = times.findIndex((time) => time >= range[1]);
    const stop = beyond < 0 ? view.rows : Math.max(start, stride * beyond) + 1;
    stride = strideOf(stop - start);
    result = await get(`start=${start}&stop=${stop}&stride=${stride}`);
  }
  return { drawn: estimatePanels(result, Number($("states").value), view.signals.time_unit ?? "s"), stride, note: "" };
}

const signalsIn = async (view, range) =>
  range ? json(view.address("signals", { start: range[0], stop: range[1] }, "page"), { signal: view.signal }) : view.signals;

async function response(view, range) {
  const signals = await signalsIn(view, range);
  const explained = freeRuns(view).length ? "The free run is the model's response to the inputs alone, never corrected by a reading. " : "";
  return { drawn: responsePanels(signals), stride: signals.stride, note: explained + omitted(signals) };
}

async function innovations(view, range) {
  const signals = await signalsIn(view, range);
  const explained = "Each reading less its prediction, in standard deviations. For a right model 95% lie between the dashed lines, with no pattern. ";
  return { drawn: innovationPanels(signals), stride: signals.stride, note: explained + omitted(signals), usesAllRows: true };
}

const CHARTS = { estimate, response, innovations };

/** A long result is drawn thinned. After a zoom, this fetches the rows in `range` at a finer stride. */
async function draw(view, range) {
  const asked = (view.asked = Symbol());
  const { drawn, stride, note, usesAllRows } = await CHARTS[view.tab](view, range);
  if (view.asked !== asked || shown !== view) return;
  await panels.draw($("chart"), drawn, timeOf(view), view.opened);
  const thinned = stride > 1 && !usesAllRows ? `One row in ${count(stride)} is drawn; zoom in for the rest. ` : "";
  $("detail").textContent = `${note}${thinned}Drag to zoom, double-click to see it all.`;
  if (!range) panels.onZoom($("chart"), guarded((zoomed) => stride > 1 && draw(view, zoomed)));
}

async function open(tab) {
  const view = Object.assign(shown, { tab, asked: null, opened: `${shown.job.id} ${performance.now()}` });
  for (const button of BUTTONS) button.ariaPressed = button.value === tab;
  $("drawing").hidden = !(tab in CHARTS);
  for (const id of ["report", "grids"]) $(id).hidden = id !== tab;
  $("state-choice").hidden = ["response", "innovations"].includes(tab) || view.summary.states.length <= STATES_AT_ONCE;
  if (tab in CHARTS) return draw(view, null);
  if (tab === "report") return showPicture(view, $("report-picture"), "plot");
  const { index, time } = view.grids[$("grid").value];
  await showPicture(view, $("grid-picture"), `grids/${index}/plot`);
  $("grid-time").value = `${time} (${index + 1} of ${view.grids.length})`;
}

/** Fetch a picture and show it. An <img> could not fetch it itself, as it cannot send the API key. */
async function showPicture(view, image, route) {
  const states = view.summary.states.slice(Number($("states").value)).slice(0, STATES_AT_ONCE);
  const query = states.map((state) => ["state", state]);
  const asked = (view.asked = Symbol());
  const blob = await (await call(view.address(route, query), { signal: view.signal })).blob();
  if (view.asked !== asked) return;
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
      await open("grids");
    }
  } finally {
    view.sliding = false;
  }
}

for (const button of BUTTONS) button.onclick = guarded(() => open(button.value));
$("grid").oninput = guarded(slide);
$("states").onchange = guarded(() => open(shown.tab));
