// Requests to the service. Paths are relative, so that the page also works below a proxy's prefix.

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
    this.errors = problem.errors ?? [];
  }
}

/** Fetch a path with the API key. Throws a Refusal if the service answers with an error. */
export async function call(path, options = {}) {
  const headers = { ...options.headers, ...(key.get() && { Authorization: `Bearer ${key.get()}` }) };
  const reply = await fetch(path, { ...options, headers }).catch((error) => {
    if (error.name === "AbortError") throw error;
    const upload = options.body instanceof FormData ? " If the table has changed on disk, choose it again." : "";
    throw new Error(`The service cannot be reached (${error.message}).${upload}`);
  });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({ detail: `The service answered ${reply.status}.` }));
  throw new Refusal(reply.status, problem);
}

/** As `call`, and parse the reply as JSON. */
export const json = async (path, options) => (await call(path, options)).json();

/** Post JSON text, as a multipart form if there is a table `file`. Returns the parsed reply. */
export function post(path, text, file) {
  if (!file) return json(path, { method: "POST", body: text, headers: { "Content-Type": "application/json" } });
  const body = new FormData();
  body.append("job", new Blob([text]));
  body.append("data", file);
  return json(path, { method: "POST", body });
}

/** Server-sent events, a batch at a time. EventSource cannot send a key, so this reads them with fetch. */
export async function* events(path, signal) {
  let lastId;
  for (let failures = 0; ; failures++) {
    try {
      const reply = await call(path, { signal, headers: lastId ? { "Last-Event-ID": lastId } : {} });
      const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
      let rest = "";
      for (let read = await reader.read(); !read.done; read = await reader.read()) {
        const blocks = (rest + read.value).split(/\r?\n\r?\n/);
        rest = blocks.pop();
        const batch = blocks.map(parseEvent).filter((event) => event.data);
        lastId = batch.findLast((event) => event.id)?.id ?? lastId;
        failures = 0;
        yield batch;
      }
    } catch (error) {
      if (signal.aborted || error.status < 500 || failures > 30) throw error;
    }
    await new Promise((resume) => setTimeout(resume, 1000));
  }
}

function parseEvent(block) {
  const field = (name) => block.match(new RegExp(`(?:^|\\n)${name}: ?([^\\r\\n]*)`))?.[1];
  return { type: field("event"), id: field("id"), data: JSON.parse(field("data") ?? "null") };
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** The same submission for a POSIX shell. The key is left to the environment, so the command can be shared. */
export function asCurl(text, file) {
  const parts = [`curl ${quoted(new URL("v1/jobs", document.baseURI).href)} -H 'Prefer: wait=60'`];
  if (key.get()) parts.push('-H "Authorization: Bearer $LAGFILTER_API_KEY"');
  if (file) parts.push(`-F 'job=<-' -F ${quoted(`data=@"${file.name.replace(/["\\]/g, "\\$&")}"`)}`);
  else parts.push("-H 'Content-Type: application/json' --data-binary @-");
  let end = "JOB";
  while (text.includes(end)) end += "_";
  return `${parts.join(" \\\n  ")} <<'${end}'\n${text.trim()}\n${end}\n`;
}
