// An earlier job's request, made fit for the editor: a long array stays on the service, and a note stands in its place.

import { json } from "../api.js";
import { isObject } from "../dom.js";

const MOST_ROWS = 1000;
const NOTE = /^\d+ rows, as in job ([0-9a-f]{32}) at (\[.*\])$/;

const mapFields = (object, change) => Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value, name)]));

/** The request of the job with this id, with its model before its data. */
export async function storedRequest(id, signal) {
  const shorten = (value, path) => {
    if (isObject(value)) return mapFields(value, (item, name) => shorten(item, [...path, name]));
    return Array.isArray(value) && value.length > MOST_ROWS ? `${value.length} rows, as in job ${id} at ${JSON.stringify(path)}` : value;
  };
  const { inputs, observations, ...rest } = shorten(await json(`v1/jobs/${id}/request`, { signal }), []);
  return { ...rest, ...(inputs && { inputs }), ...(observations && { observations }) };
}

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
