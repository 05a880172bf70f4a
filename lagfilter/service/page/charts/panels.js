// Panels one above the other, on one time axis. This is the only module that calls Plotly.

const AXIS = { gridcolor: "#eceff2", zeroline: false, automargin: true };
const CONFIG = { displayModeBar: false, showTips: false };

// Plotly's own resizing follows the window, and misses a change of the page's columns.
const widths = new ResizeObserver((entries) => {
  for (const { target, contentRect: { width } } of entries) {
    if (width && target.layout && Math.abs(width - target.layout.width) > 1) Plotly.relayout(target, { width });
  }
});

/** Colours, as the inside of rgb(). */
export const [BLUE, ORANGE, GREEN, PURPLE, GREY] = ["31,99,181", "224,123,26", "46,139,87", "142,91,181", "92,102,114"];

/** A time as a number. Dates become milliseconds; the chart library writes them without a zone, in UTC. */
export const position = (time) =>
  typeof time === "string" ? Date.parse(`${time.replace(" ", "T").replace(/Z$/, "")}${time.length > 10 ? "Z" : ""}`) : time;

/** Plotly reads tags, entities and templates in its labels. */
const escaped = (text) => text.replace(/[&<>%$]/g, (letter) => `&#${letter.charCodeAt(0)};`);

/** The two traces that shade the area between `low` and `high`. */
export function band(x, low, high, colour, shared = {}) {
  const edge = { x, mode: "lines", line: { width: 0, color: `rgba(${colour},0.3)` }, hoverinfo: "skip", ...shared };
  return [{ ...edge, y: low, showlegend: false }, { ...edge, y: high, fill: "tonexty", fillcolor: `rgba(${colour},0.18)` }];
}

/**
 * Draw into `node`. Each panel has a `title` and `traces`, whose `x` are positions, and may have a `height` and more for
 * its `axis`. `time` says whether they are `dated`, or else their `unit`. The user's zoom is kept while `revision` stays.
 */
export function draw(node, panels, time, revision) {
  const heights = panels.map(({ height = panels.length > 1 ? 190 : 280 }) => height);
  const total = heights.reduce((sum, height) => sum + height, 0);
  const axisOf = (k) => (k ? k + 1 : "");
  const title = time.dated ? "time (UTC)" : time.unit ? `time (${time.unit})` : "time";
  const layout = {
    width: node.clientWidth,
    height: total + 90,
    margin: { l: 44, r: 8, t: 8, b: 50 },
    font: { family: "system-ui, sans-serif", color: "#22272e" },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", traceorder: "normal" },
    showlegend: true,
    hovermode: "x",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must still scroll the page
    uirevision: revision,
    annotations: [],
    xaxis: { ...AXIS, anchor: `y${axisOf(panels.length - 1)}`, type: time.dated ? "date" : "linear", title: { text: title } },
  };
  const inLegend = new Set();
  let above = 0;
  const traces = panels.flatMap((panel, k) => {
    const top = 1 - (above + 26) / total;
    above += heights[k];
    layout[`yaxis${axisOf(k)}`] = { ...AXIS, domain: [1 - above / total, top], ...panel.axis };
    const place = { xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left", yanchor: "bottom", showarrow: false };
    layout.annotations.push({ ...place, text: escaped(panel.title), font: { size: 13, weight: 600 } });
    return panel.traces.map(({ x, name = "", showlegend = name !== "", ...rest }) => ({
      hovertemplate: rest.hoverinfo ? undefined : "%{y:.5~g}<extra></extra>",
      legendgroup: name,
      ...rest,
      x: time.dated ? x.map((each) => new Date(each).toISOString()) : x,
      yaxis: `y${axisOf(k)}`,
      name: escaped(name),
      showlegend: showlegend && !inLegend.has(name) && Boolean(inLegend.add(name)),
    }));
  });
  widths.observe(node);
  return Plotly.react(node, traces, layout, CONFIG);
}

/** Call `listener` with the range of times in view after each zoom, or with null after zooming right out. */
export function onZoom(node, listener) {
  node.removeAllListeners("plotly_relayout");
  node.on("plotly_relayout", (change) => {
    if (change["xaxis.autorange"]) listener(null);
    else if (Object.keys(change).some((name) => name.startsWith("xaxis.range"))) listener(node.layout.xaxis.range.map(position));
  });
}

/** Remove the chart. */
export function clear(node) {
  widths.unobserve(node);
  Plotly.purge(node);
}
