// An earlier job's request, made fit for the editor: a long array stays on the service, and a note stands in its place.

import { json } from "../api.js";
import { isObject } from "../values.js";

const [MOST_ROWS, MOST_RUNS] = [1000, 50];
const NOTE = /^\d+ (?:rows|runs), as in job ([0-9a-f]{32}) at (\[.*\])$/;

const mapFields = (object, change) => Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value, name)]));

/** The request of the job with this id, with its model before its data. Given a `run`, it has that one's series in place of `runs`. */
export async function storedRequest(id, signal, run) {
  const note = (what, path) => `${what}, as in job ${id} at ${JSON.stringify(path)}`;
  const shorten = (value, path) => {
    if (isObject(value)) return mapFields(value, (item, name) => shorten(item, [...path, name]));
    return Array.isArray(value) && value.length > MOST_ROWS ? note(`${value.length} rows`, path) : value;
  };
  const { runs, ...common } = await json(`v1/jobs/${id}/request`, { signal });
  const { inputs, observations, ...rest } = shorten(common, []);
  if (run) {
    const own = shorten(runs[run], ["runs", run]);
    return { ...rest, inputs: over(inputs, own.inputs), observations: over(observations, own.observations) };
  }
  const count = Object.keys(runs ?? {}).length;
  const shortRuns = count > MOST_RUNS ? note(`${count} runs`, ["runs"]) : shorten(runs, ["runs"]);
  return { ...rest, ...(inputs && { inputs }), ...(observations && { observations }), ...(runs && { runs: shortRuns }) };
}

/** A run's series replaces the job's of that name. One without times only changes its fields. */
const over = (common = {}, own = {}) =>
  ({ ...common, ...mapFields(own, (series, name) => (series.times || series.every ? series : { ...common[name], ...series })) });

/** The text to send for what the editor has read: its own, or JSON with the arrays back in place of their notes. */
export async function withArrays({ text, job }) {
  const ids = new Set();
  const noteIn = (value) => (typeof value === "string" ? value.match(NOTE) : null);
  JSON.stringify(job, (_, value) => (noteIn(value) && ids.add(noteIn(value)[1]), value));
  if (!ids.size) return text;
  const requests = new Map(await Promise.all([...ids].map(async (id) => [id, await json(`v1/jobs/${id}/request`)])));
  return JSON.stringify(job, (_, value) => {
    const [, id, path] = noteIn(value) ?? [];
    return id ? (JSON.parse(path).reduce((part, name) => part?.[name], requests.get(id)) ?? value) : value;
  });
}
