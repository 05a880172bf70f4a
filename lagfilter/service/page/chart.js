// The estimate as a chart: a panel for each state, on one time axis.

import { $ } from "./dom.js";

const COLOURS = ["31,99,181", "224,123,26", "46,139,87", "142,91,181"];
const MILLISECONDS = { ms: 1, s: 1e3, min: 6e4, h: 3.6e6, d: 8.64e7 };
const LABELS = { smooth: "smoothed ±2σ", simulate: "simulated", covariance: "standard deviation" };
const AXIS = { gridcolor: "#eceff2", zeroline: false, automargin: true };

/** A time as a number. Dates become milliseconds; the chart library writes them without a zone, in UTC. */
export const position = (time) =>
  typeof time === "string" ? Date.parse(`${time.replace(" ", "T").replace(/Z$/, "")}${time.length > 10 ? "Z" : ""}`) : time;

const escaped = (name) => name.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);

/** Draw `result`, which is shaped as the service's. `view` holds the job's `id`, `states` to show and `timeUnit`. */
export function draw(result, view) {
  const dated = typeof result.times[0] === "string";
  const unit = dated ? MILLISECONDS[view.timeUnit] : 1;
  // A lagged estimate is drawn at its time less the lag. With dates that needs the model's unit, if it is known.
  const lagged = unit ? (result.lagged ?? []).filter((track) => track.covariance).slice(0, 3) : [];
  const layout = {
    height: Math.max(360, 60 + 190 * view.states.length),
    grid: { rows: view.states.length, columns: 1, ygap: 0.12 },
    margin: { l: 60, r: 10, t: 36, b: 40 },
    font: { family: "system-ui, sans-serif", color: "#22272e" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: true,
    hovermode: "x",
    uirevision: view.id, // keeps the user's zoom as rows arrive
    xaxis: { ...AXIS, type: dated ? "date" : "linear", title: { text: dated ? "time (UTC)" : "time" } },
  };
  const traces = view.states.flatMap((state, panel) => {
    const name = result.states?.[state] ?? `state ${state + 1}`;
    const own = [result, ...lagged].flatMap((track, k) => {
      const times = result.times.map((time) => position(time) - (k ? track.lag * unit : 0));
      const shared = {
        x: dated ? times.map((time) => new Date(time).toISOString()) : times,
        yaxis: `y${panel ? panel + 1 : ""}`,
        name: k ? `lag ${track.lag}` : (LABELS[result.task] ?? "filtered ±2σ"),
        legendgroup: String(k),
        showlegend: panel === 0,
        mode: times.length === 1 ? "markers" : "lines",
      };
      return tracesOf(track, state, COLOURS[k], shared);
    });
    layout[`yaxis${panel ? panel + 1 : ""}`] = { ...AXIS, title: { text: escaped(name) }, ...settledRange(own) };
    return own;
  });
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d"]] };
  return Plotly.react($("chart"), traces, layout, config);
}

function tracesOf(track, state, colour, shared) {
  const deviations = track.covariance?.map((matrix) => Math.sqrt(Math.max(matrix[state][state], 0)));
  const means = (track.mean ?? track.truth)?.map((row) => row[state]);
  const line = { ...shared, y: means ?? deviations, line: { color: `rgb(${colour})`, width: 1.7 } };
  if (!means || !deviations) return [line];
  const edge = (sign) => ({
    ...shared,
    y: means.map((mean, row) => mean + 2 * sign * deviations[row]),
    line: { width: 0, color: `rgba(${colour},0.3)` },
    hoverinfo: "skip",
    showlegend: false,
  });
  return [
    edge(-1),
    { ...edge(1), fill: "tonexty", fillcolor: `rgba(${colour},0.18)` },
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

/** Call `listener` with the range of times in view after each zoom, or with null after zooming right out. */
export function onZoom(listener) {
  $("chart").removeAllListeners("plotly_relayout");
  $("chart").on("plotly_relayout", (change) => {
    if (change["xaxis.autorange"]) listener(null);
    else if (Object.keys(change).some((name) => name.startsWith("xaxis.range"))) {
      listener($("chart").layout.xaxis.range.map(position));
    }
  });
}

/** Remove the chart. */
export const clear = () => Plotly.purge($("chart"));
