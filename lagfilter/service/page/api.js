// Requests to the service. Paths are relative, so that the page also works below a proxy's prefix.

import { notify } from "./dom.js";

/** The longest that one request is kept waiting. Proxies commonly give up at 30 s. */
export const WAIT_SECONDS = 25;

/** The API key, kept for as long as this tab is open. */
export const key = {
  get: () => sessionStorage.getItem("key") ?? "",
  set: (value) => sessionStorage.setItem("key", value.trim()),
};

/** An error that the service answered with. `errors` holds each fault's `pointer` and `detail`. */
export class Refusal extends Error {
  constructor(status, problem) {
    super(status === 401 ? "This service needs an API key that it knows. Enter one above." : problem.detail);
    this.status = status;
    this.errors = problem.errors?.length ? problem.errors : [{ pointer: "", detail: problem.detail }];
  }
}

const pause = (seconds) => new Promise((resume) => setTimeout(resume, 1000 * seconds));

/** Fetch a path with the API key. Tries again for a while if the service is busy, and otherwise throws a Refusal. */
export async function call(path, options = {}) {
  const headers = { ...options.headers, ...(key.get() && { Authorization: `Bearer ${key.get()}` }) };
  const began = Date.now();
  for (;;) {
    const reply = await fetch(path, { ...options, headers }).catch((error) => {
      if (options.signal?.aborted) throw error;
      const upload = options.body instanceof FormData ? " If the table has changed on disk, choose it again." : "";
      throw new Error(`The service cannot be reached (${error.message}).${upload}`);
    });
    if (reply.ok) return reply;
    const problem = await reply.json().catch(() => ({ detail: `The service answered ${reply.status}.` }));
    const seconds = Number(reply.headers.get("Retry-After")) || 1;
    if (reply.status !== 429 || (Date.now() - began) / 1000 + seconds > WAIT_SECONDS) throw new Refusal(reply.status, problem);
    notify(`${problem.detail} Trying again in ${seconds} s.`);
    await pause(seconds);
    notify(null);
  }
}

/** As `call`, and parse the reply as JSON. */
export const json = async (path, options) => (await call(path, options)).json();

/** Whether a job's text is YAML. As on the command line, it is unless it begins as JSON or its comments do. */
export const isYaml = (text) => !/^\s*(\{|\/[/*]|$)/.test(text);

/** The media type of a job's text. */
export const typeOf = (text) => (isYaml(text) ? "application/yaml" : "application/json");

/** Post JSON or YAML text, as a multipart form if there are `files`. Returns the parsed reply. */
export function post(path, text, files = []) {
  const job = new Blob([text], { type: typeOf(text) });
  const form = new FormData();
  form.append("job", job);
  for (const file of files) form.append("data", file);
  return json(path, { method: "POST", body: files.length ? form : job });
}

/** Server-sent events, a batch at a time. EventSource cannot send a key, so this reads them with fetch. */
export async function* events(path, leave) {
  let lastId;
  for (let failures = 0; ; failures++) {
    const expiry = AbortSignal.timeout(1000 * WAIT_SECONDS);
    try {
      const signal = AbortSignal.any([leave, expiry]);
      const reply = await call(path, { signal, headers: lastId ? { "Last-Event-ID": lastId } : {} });
      failures = 0;
      const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
      let rest = "";
      for (let read = await reader.read(); !read.done; read = await reader.read()) {
        const blocks = (rest + read.value).split(/\r?\n\r?\n/);
        rest = blocks.pop();
        const batch = blocks.map(parseEvent).filter((event) => event.data);
        lastId = batch.findLast((event) => event.id)?.id ?? lastId;
        yield batch;
      }
    } catch (error) {
      if (leave.aborted || error.status < 500 || failures > 30) throw error;
    }
    if (!expiry.aborted) await pause(1);
  }
}

function parseEvent(block) {
  const field = (name) => block.match(new RegExp(`(?:^|\\n)${name}: ?([^\\r\\n]*)`))?.[1];
  return { type: field("event"), id: field("id"), data: JSON.parse(field("data") ?? "null") };
}
