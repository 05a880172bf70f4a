// One job on display: followed through its events while it runs, and then its answer.

import { call, events, json } from "../api.js";
import { append, estimatePanels } from "../charts/estimate.js";
import * as panels from "../charts/panels.js";
import { $, element, fold, guarded } from "../dom.js";
import { originOf, titleOf } from "../format.js";
import { asYaml } from "../notation.js";
import { accompany } from "../request/panes.js";
import * as actions from "./actions.js";
import { figures, generalFacts, parameterFacts } from "./facts.js";
import { firstRun, loadFindings, loadOverview, verdict } from "./findings.js";
import { alternatives, answer } from "./identified.js";
import * as runs from "./runs.js";
import { badge } from "./status.js";
import * as tabs from "./tabs.js";

/** Show a job, until `signal` says that the user has left it. `onEnd` is called if it ends meanwhile. */
export async function show(id, signal, onEnd) {
  clearFindings();
  for (const name of ["result-title", "origin", "status"]) $(name).replaceChildren();
  for (const name of ["running", "runs"]) $(name).hidden = true;
  $("cancel").onclick = guarded(() => call(`v1/jobs/${id}/cancel`, { method: "POST" }));
  let job = await json(`v1/jobs/${id}`, { signal });
  showStatus(job);
  guarded(accompany)(job, signal);
  if (!job.finished_at) {
    showStatus((job = await follow(job, signal)));
    onEnd();
  }
  if (job.status !== "succeeded") return;
  await (job.runs ? showRuns(job, signal) : showFindings(await loadFindings(job, signal), signal));
}

function clearFindings() {
  tabs.clear();
  for (const name of ["answer", "facts"]) $(name).replaceChildren();
  for (const name of ["failure", "next", "downloads"]) $(name).hidden = true;
}

/** One run at a time, each as a job of its own would be shown. */
async function showRuns(job, signal) {
  const overview = await loadOverview(job, signal);
  let leaveRun = new AbortController();
  const showRun = async (name) => {
    leaveRun.abort();
    leaveRun = new AbortController();
    clearFindings();
    const [{ error }, either] = [overview.runs[name], AbortSignal.any([signal, leaveRun.signal])];
    if (error) Object.assign($("failure"), { textContent: `This run failed. ${error}`, hidden: false });
    else await showFindings(await loadFindings(job, either, overview, name), either);
  };
  runs.offer(job, overview, showRun);
  await showRun(firstRun(overview));
}

function showStatus(job) {
  $("result-title").textContent = titleOf(job);
  $("origin").textContent = originOf(job);
  $("status").replaceChildren(badge(job.status));
  $("progress").value = job.progress;
  $("running").hidden = Boolean(job.finished_at);
  $("failure").textContent = job.error ?? "";
  $("failure").hidden = !job.error;
}

/** Draw the estimate as its rows come. Returns the job's record once it has ended. */
async function follow(job, signal) {
  const path = `v1/jobs/${job.id}`;
  const result = { task: job.task, times: [] };
  let [drawn, ended] = [0, false];
  const redraw = () => {
    if (result.times.length === drawn || signal.aborted) return;
    drawn = result.times.length;
    $("drawing").hidden = false;
    panels.draw($("chart"), estimatePanels(result), { dated: typeof result.times[0] === "string" }, job.id);
  };
  // Events carry rows but no progress.
  const poll = async () => {
    const now = await json(path, { signal }).catch(() => null);
    if (now && !now.finished_at && !ended) showStatus(now);
  };
  const timers = [setInterval(redraw, 200), setInterval(poll, 700)];
  try {
    // A fit has no rows until it ends, and they are not what its user is waiting for. Runs do not make one curve.
    const wanted = !job.runs && !["fit", "identify"].includes(job.task);
    for await (const batch of events(`${path}/events?stride=${wanted ? tabs.strideFor(job.rows) : job.rows || 1}`, signal)) {
      for (const { type, data } of batch) {
        if (type === "end") return data;
        if (type === "deleted") throw new Error("This job has been deleted.");
        if (wanted) append(result, data);
      }
    }
  } finally {
    ended = true;
    timers.forEach(clearInterval);
    redraw();
  }
}

async function showFindings(findings, signal) {
  const { identified, fit } = findings.summary;
  const [parameters, general] = [figures(parameterFacts(findings)), figures(generalFacts(findings))];
  const model = fit ? fold("The fitted model", element("pre", {}, asYaml(fit.model))) : "";
  $("answer").replaceChildren(verdict(findings), ...(identified ? answer(findings) : [fit ? parameters : ""]));
  $("facts").replaceChildren(...(identified ? [alternatives(findings), fold("Parameters and tests", parameters, general)] : [general]), model);
  await Promise.all([tabs.explore(findings, signal), actions.offer(findings, signal)]);
}
