// The estimate as panels, one for each state.

import { band, BLUE, GREEN, ORANGE, position, PURPLE } from "./panels.js";

const COLOURS = [BLUE, ORANGE, GREEN, PURPLE];
const MILLISECONDS = { ms: 1, s: 1e3, min: 6e4, h: 3.6e6, d: 8.64e7 };
const LABELS = { smooth: "smoothed ±2σ", simulate: "simulated", covariance: "standard deviation" };

/** How many states are drawn together. */
export const STATES_AT_ONCE = 3;

/** The options of a list from which to choose the states to draw. Each one's value is the number of its first state. */
export const stateOptions = (names) =>
  names.flatMap((_, k) => (k % STATES_AT_ONCE ? [] : [new Option(names.slice(k, k + STATES_AT_ONCE).join(", ").slice(0, 60), k)]));

/** Add the `estimate` of an event to `result`, which is shaped as the service's. */
export function append(result, estimate) {
  result.times.push(estimate.time);
  for (const name of ["mean", "covariance", "truth"]) if (estimate[name]) (result[name] ??= []).push(estimate[name]);
}

/** The panels of `result`, from the state numbered `first`. `timeUnit` is the model's. */
export function estimatePanels(result, first = 0, timeUnit = "s") {
  const unit = typeof result.times[0] === "string" ? MILLISECONDS[timeUnit] : 1;
  const lagged = (result.lagged ?? []).filter((track) => track.covariance).slice(0, COLOURS.length - 1);
  const states = [...(result.mean ?? result.truth ?? result.covariance)[0].keys()].slice(first, first + STATES_AT_ONCE);
  return states.map((state) => {
    const traces = [result, ...lagged].flatMap((track, k) => {
      const x = result.times.map((time) => position(time) - (k ? track.lag * unit : 0));
      return tracesOf(track, state, x, COLOURS[k], k ? `lag ${track.lag}` : (LABELS[result.task] ?? "filtered ±2σ"));
    });
    return { title: result.states?.[state] ?? `state ${state + 1}`, traces, axis: settledRange(traces) };
  });
}

function tracesOf(track, state, x, colour, name) {
  const deviations = track.covariance?.map((matrix) => Math.sqrt(Math.max(matrix[state][state], 0)));
  const means = (track.mean ?? track.truth)?.map((row) => row[state]);
  const line = { x, y: means ?? deviations, name, mode: x.length === 1 ? "markers" : "lines", line: { color: `rgb(${colour})`, width: 1.7 } };
  if (!means || !deviations) return [line];
  const edge = (sign) => means.map((mean, row) => mean + 2 * sign * deviations[row]);
  return [
    ...band(x, edge(-1), edge(1), colour, { legendgroup: name }),
    { ...line, customdata: deviations, hovertemplate: "%{y:.5~g}, σ %{customdata:.2~g}<extra></extra>" },
  ];
}

/** A y range without the first rows, if a vague prior makes their band so wide that the rest would look flat. */
function settledRange(traces) {
  const heights = [];
  let vague = false;
  for (const { y, customdata: deviations } of traces.filter((trace) => trace.customdata)) {
    const usual = deviations.toSorted((a, b) => a - b)[(deviations.length - 1) >> 1];
    const first = usual ? deviations.findIndex((deviation) => deviation <= 12 * usual) : 0;
    vague ||= first > 0;
    for (let row = first; row < y.length; row++) heights.push(y[row] - 2.2 * deviations[row], y[row] + 2.2 * deviations[row]);
  }
  return vague ? { autorangeoptions: { clipmin: Math.min(...heights), clipmax: Math.max(...heights) } } : {};
}
