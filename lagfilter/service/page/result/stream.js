// A live stream on display: its latest estimate, and a chart that moves with each update.

import { events, json } from "../api.js";
import { append, estimatePanels, stateOptions, STATES_AT_ONCE } from "../charts/estimate.js";
import * as panels from "../charts/panels.js";
import { asCurl } from "../curl.js";
import { $, element } from "../dom.js";
import { count, estimate, streamTitle, UNITS } from "../format.js";
import { seriesOf } from "../series.js";
import { figures } from "./facts.js";

const KEPT_UPDATES = 300;

/** A time that the stream would take next. A discrete model takes only whole periods. */
function nextTime({ time }, { period, initial }) {
  if (typeof time === "number") return time + (period ?? 1);
  return time || initial?.time === "first" ? new Date().toISOString() : 1;
}

/** The command that sends a row of each of the model's series. */
function sampleUpdate(stream, model) {
  const time = nextTime(stream, model);
  const update = {};
  for (const { group, name, channels } of seriesOf({ model })) {
    const before = group === "inputs" && !stream.sequence ? "first" : undefined;
    update[group] = { ...update[group], [name]: { times: [time], values: [channels > 1 ? Array(channels).fill(0) : 0], before } };
  }
  return asCurl(`v1/streams/${stream.id}/observations`, JSON.stringify(update));
}

function draw(stream, updates) {
  const first = Number($("stream-states").value);
  const latest = updates.at(-1);
  const result = { states: stream.states, times: [] };
  for (const update of updates) append(result, update);
  const states = stream.states.map((name, k) => [name, estimate({ value: latest.mean[k], std_error: Math.sqrt(latest.covariance[k][k]) })]);
  const warnings = (latest.warnings ?? []).map((warning) => element("p", { className: "verdict doubtful" }, warning));
  const pairs = [...states.slice(first, first + STATES_AT_ONCE), ["Time", String(latest.time)], ["Updates", count(latest.sequence)]];
  $("latest").replaceChildren(figures(pairs), ...warnings);
  panels.draw($("stream-chart"), estimatePanels(result, first), { dated: typeof latest.time === "string" }, stream.id);
}

/** Show a stream, until `signal` says that the user has left it. */
export async function show(id, signal) {
  panels.clear($("stream-chart"));
  $("stream-title").textContent = streamTitle(id);
  $("latest").replaceChildren();
  const [stream, model] = await Promise.all([json(`v1/streams/${id}`, { signal }), json(`page/streams/${id}/model`, { signal })]);
  $("latest").append(element("p", { className: "note" }, "Waiting for the first reading. The chart moves as rows are sent."));
  $("feed").open = !stream.sequence;
  $("feed-unit").textContent = `If the times are dates, the model's delays and lags count in ${UNITS[stream.time_unit]}.`;
  $("feed-command").textContent = sampleUpdate(stream, model);
  $("stream-states").replaceChildren(...stateOptions(stream.states));
  $("stream-states").parentElement.hidden = stream.states.length <= STATES_AT_ONCE;

  let [updates, drawn] = [[], null];
  $("stream-states").onchange = () => (drawn = null);
  // Updates can come faster than a chart can be drawn.
  const timer = setInterval(() => updates.length && updates !== drawn && draw(stream, (drawn = updates)), 200);
  try {
    for await (const batch of events(`v1/streams/${id}/events?start=-${KEPT_UPDATES}`, signal)) {
      if (batch.some(({ type }) => type === "deleted")) throw new Error("This stream has been deleted.");
      const timed = batch.filter(({ type, data }) => type === "estimate" && data.time !== null).map(({ data }) => data);
      if (timed.length) updates = [...updates, ...timed].slice(-KEPT_UPDATES);
    }
  } finally {
    clearInterval(timer);
  }
}
