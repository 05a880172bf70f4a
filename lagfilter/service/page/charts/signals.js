// A job's signals as panels: the readings against the free run, the inputs, and the innovations.

import { band, BLUE, GREY, ORANGE } from "./panels.js";

const MOST_PANELS = 8;

/** Each channel of each series, with its title. */
const channelsOf = (series) =>
  Object.entries(series)
    .flatMap(([name, channels]) => channels.map((channel, k) => [channels.length > 1 ? `${name} ${k + 1}` : name, channel]))
    .slice(0, MOST_PANELS);

const line = (colour, more = {}) => ({ mode: "lines", line: { color: `rgb(${colour})`, width: 2, ...more } });
const dots = (count) => ({ mode: "markers", marker: { color: `rgba(${GREY},0.65)`, size: count > 300 ? 3 : 5 } });

/** A sentence if there are more channels than panels, and otherwise none. */
export const omitted = ({ sensors, inputs }) =>
  [sensors, inputs].some((series) => Object.values(series).flat().length > MOST_PANELS) ? `Only the first ${MOST_PANELS} channels are drawn. ` : "";

/** The readings with their free run, above the inputs that drove it. */
export function responsePanels({ sensors, inputs }) {
  const readings = channelsOf(sensors).map(([title, { times: x, values, free_run: freeRun }]) => ({
    title,
    height: 270,
    traces: [
      { x, y: values, name: "readings", ...dots(x.length) },
      ...(freeRun ? [{ x, y: freeRun, name: "free run", connectgaps: true, ...line(BLUE) }] : []),
    ],
  }));
  const driving = channelsOf(inputs).map(([title, { times: x, values }]) => ({
    title,
    height: 130,
    traces: [{ x, y: values, name: "input", ...line(ORANGE, { shape: "hv", width: 1.5 }) }],
  }));
  return [...readings, ...driving];
}

/** The innovations in standard deviations: each one, or for a long series the bands that hold most of them. */
export function innovationPanels({ sensors }) {
  return channelsOf(sensors).map(([title, { times, innovations, spread }]) => {
    const x = spread?.times ?? times;
    const [lowest, low, median, high, highest] = spread?.quantiles ?? [];
    const drawn = spread
      ? [
          ...band(x, lowest, highest, BLUE, { name: "95% of them" }),
          ...band(x, low, high, BLUE, { legendgroup: "95% of them" }),
          { x, y: median, name: "median", ...line(BLUE, { width: 1.5 }) },
        ]
      : [{ x, y: innovations, name: "innovations", ...dots(x.length) }];
    const limit = (y) => ({ x: [x[0], x.at(-1)], y: [y, y], name: "±2σ", hoverinfo: "skip", ...line(ORANGE, { width: 1, dash: "dash" }) });
    return { title, traces: [...drawn, ...(x.length ? [limit(-2), limit(2)] : [])] };
  });
}
