// Wires the page together. The address's fragment names the job on display, so Back and reload work.

import { asCurl, call, json, key, post } from "./api.js";
import { $, badge, element, guarded, notify } from "./dom.js";
import * as editor from "./editor.js";
import * as result from "./result.js";
import * as table from "./table.js";

const PAGE = 8;
let examples = [];
let listed = PAGE;

/** The text of jobs sent from this tab. If the browser's storage is full, a job just gets no Edit button. */
const sent = {
  get: (id) => sessionStorage.getItem(`job ${id}`),
  set(id, text) {
    try {
      sessionStorage.setItem(`job ${id}`, text);
    } catch {}
  },
};
const currentId = () => location.hash.match(/^#([0-9a-f]{32})$/)?.[1];

async function loadExample() {
  const example = examples.find(({ name }) => name === $("example").value);
  if (!example) return;
  const { description, ...job } = await json(`page/examples/${example.name}`);
  const data = example.table && (await (await call(`page/examples/${example.table}`)).blob());
  $("description").textContent = description ?? "";
  editor.setJob(job);
  await table.setFile(data ? new File([data], example.table) : null);
}

function edit(text) {
  $("example").value = $("description").textContent = "";
  editor.setText(text);
  return table.setFile(text.includes('"columns"') ? table.file : null);
}

async function run() {
  const text = editor.text();
  notify(null);
  editor.showFaults(table.showFaults([]));
  $("run").disabled = true;
  try {
    const { id } = await post("v1/jobs", text, table.file);
    sent.set(id, text);
    location.hash = id;
    if (innerWidth <= 900) $("answers").scrollIntoView();
  } catch (error) {
    if (error.status !== 422) throw error;
    editor.showFaults(table.showFaults(error.errors));
  } finally {
    $("run").disabled = false;
  }
}

async function showCurrent() {
  const id = currentId();
  if (!id) result.clear();
  const model = JSON.parse(sent.get(id)?.trim() ?? "{}").model;
  await Promise.all([listJobs(), id && result.show(id, model).then(listJobs)]);
}

async function listJobs() {
  const { jobs, next_cursor: more } = await json(`v1/jobs?limit=${listed}`);
  $("older").hidden = !more || listed >= 1000;
  const none = element("tr", {}, element("td", { className: "quiet" }, "None yet."), element("td"));
  $("history").replaceChildren(...(jobs.length ? jobs.map(historyRow) : [none]));
}

function historyRow(job) {
  const remove = async () => {
    if (!confirm("Delete this job and its results?")) return;
    if (job.id === currentId()) location.hash = "";
    await call(`v1/jobs/${job.id}`, { method: "DELETE" });
    await listJobs();
  };
  const cells = [
    [element("a", { href: `#${job.id}` }, new Date(job.created_at).toLocaleString())],
    [job.task],
    [`${job.rows.toLocaleString("en")} rows`],
    [badge(job.status)],
    [
      sent.get(job.id) ? element("button", { onclick: guarded(() => edit(sent.get(job.id))) }, "Edit") : "",
      element("button", { onclick: guarded(remove) }, "Delete"),
    ],
  ];
  return element("tr", { ariaCurrent: job.id === currentId() }, ...cells.map((cell) => element("td", {}, ...cell)));
}

async function copyAsCurl() {
  Object.assign($("curl"), { value: asCurl(editor.text(), table.file), hidden: false });
  $("curl").select();
  $("curl").scrollTo(0, 0);
  $("curl").scrollIntoView({ block: "nearest" });
  // Browsers give the clipboard only to HTTPS and localhost.
  const copied = await navigator.clipboard?.writeText($("curl").value).then(() => true, () => false);
  $("copied").textContent = copied ? "Copied." : "Selected below: copy it.";
}

async function start() {
  $("key-form").hidden = !key.get();
  $("key").value = key.get();
  examples = await json("page/examples");
  $("example").append(new Option("", ""), ...examples.map(({ name }) => new Option(name)));
  $("example").value = "dead-time";
  const draft = sessionStorage.getItem("draft");
  await (draft ? edit(draft) : loadExample());
  await showCurrent();
}

$("example").onchange = guarded(loadExample);
$("run").onclick = guarded(run);
$("job").onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) $("run").click();
};
$("copy").onclick = guarded(copyAsCurl);
$("older").onclick = guarded(() => {
  listed = Math.min(3 * listed, 1000);
  return listJobs();
});
$("key-form").onsubmit = guarded(async (event) => {
  event.preventDefault();
  key.set($("key").value);
  notify(null);
  await Promise.all([table.setFile(table.file), showCurrent()]);
});
addEventListener("hashchange", () => {
  notify(null);
  guarded(showCurrent)();
});
addEventListener("pagehide", () => sessionStorage.setItem("draft", editor.text()));
guarded(start)();
