// The lists of earlier jobs and of live streams.

import { call, json } from "./api.js";
import { $, element, guarded, linkButton } from "./dom.js";
import { count, originOf, streamTitle, titleOf, when } from "./format.js";
import { badge } from "./result/status.js";

const [FIRST_LISTED, MOST_LISTED] = [6, 1000];

/** A list in the element with this id, and the function that refreshes it. `describe` gives an entry's parts. */
function list(id, kind, describe, filter = () => ({})) {
  let [limit, asked] = [FIRST_LISTED, null];
  const more = $(id).parentElement.querySelector(".more");
  const row = (entry) => {
    const { hash, title, detail, status = "", question } = describe(entry);
    const remove = async () => {
      if (!confirm(question)) return;
      if (location.hash.includes(entry.id)) location.hash = "";
      await call(`v1/${kind}/${entry.id}`, { method: "DELETE" });
      await refresh();
    };
    const text = element("div", { className: "grow" }, element("a", { href: hash }, title), element("small", {}, detail));
    return element("li", { ariaCurrent: location.hash === hash }, text, status, linkButton("Delete", remove));
  };
  async function refresh() {
    const query = (asked = new URLSearchParams({ limit, ...filter() }));
    const page = await json(`v1/${kind}?${query}`);
    if (query !== asked) return;
    more.hidden = !page.next_cursor || limit >= MOST_LISTED;
    const none = element("li", { className: "quiet" }, query.has("search") ? "None match." : "None yet.");
    $(id).replaceChildren(...(page[kind].length ? page[kind].map(row) : [none]));
  }
  more.onclick = guarded(() => ((limit = Math.min(4 * limit, MOST_LISTED)), refresh()));
  return refresh;
}

const listJobs = list(
  "history",
  "jobs",
  (job) => ({
    hash: `#${job.id}`,
    title: titleOf(job),
    detail: originOf(job),
    status: job.status === "succeeded" ? "" : badge(job.status),
    question: "Delete this job and its results?",
  }),
  () => ($("search").value.trim() ? { search: $("search").value.trim() } : {}),
);

const listStreams = list("streams", "streams", (stream) => ({
  hash: `#stream/${stream.id}`,
  title: streamTitle(stream.id),
  detail: `${stream.states.join(", ").slice(0, 80)} · ${count(stream.sequence)} updates · ${when(stream.updated_at)}`,
  question: "Delete this stream and its log?",
}));

/** Bring both lists up to date. */
export const refreshLists = () => Promise.all([listJobs(), listStreams()]);

let typing;
$("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(guarded(listJobs), 200);
};
