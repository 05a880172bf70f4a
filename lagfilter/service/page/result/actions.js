// What can be done with a result, each in one action.

import { call, json, post } from "../api.js";
import { $, element, guarded, oneAtATime, onFiles } from "../dom.js";
import { asDescription, titleOf, when } from "../format.js";
import * as panes from "../request/panes.js";
import { storedRequest } from "../request/stored.js";
import { hasInputs, hasReadings } from "./findings.js";

let findings;

/** Offer the actions for these findings. */
export async function offer(shown, signal) {
  findings = shown;
  $("check").hidden = !hasReadings(shown) || !hasInputs(shown);
  $("compare").replaceChildren(new Option("Compare with…", ""));
  $("next").hidden = $("downloads").hidden = false;
  const { jobs } = await json("v1/jobs?status=succeeded&limit=100", { signal });
  const others = jobs.filter(({ id }) => id !== shown.job.id);
  $("compare").append(...others.map((job) => new Option([titleOf(job).slice(0, 60), ...job.files, when(job.created_at)].join(" · "), job.id)));
  $("compare").disabled = !others.length;
}

/** On a phone the request stands below the result. */
function revealRequest() {
  const { top } = $("request").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) $("request").scrollIntoView();
}

/** An identified model is edited as equations, in a job that shows its free run on the same data: with runs, the one on display. */
async function edit() {
  const { job, run, summary: { identified, fit } } = findings;
  const request = await storedRequest(job.id, undefined, identified && run);
  if (identified) {
    const inputs = Object.entries(request.inputs).map(([name, series]) => [name, { ...series, before: identified.inputs[name].before }]);
    const description = asDescription(`Edit of ${titleOf(job)}`);
    await panes.edit({ description, task: "filter", model: fit.model, output: { free_run: true }, inputs: Object.fromEntries(inputs), observations: request.observations });
  } else {
    await panes.edit(request);
  }
  revealRequest();
}

async function startStream() {
  const { id } = await post("v1/streams", JSON.stringify({ model: findings.modelElsewhere }));
  location.hash = `stream/${id}`;
}

/** Save what is at this path, as a file named after the job. */
export async function download(path, { id }, format) {
  const href = URL.createObjectURL(await (await call(path)).blob());
  element("a", { href, download: `lagfilter-${id.slice(0, 8)}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

const downloadShown = (format) => download(findings.address(format === "png" ? "plot" : "result", { format }), findings.job, format);

onFiles($("check-file"), (chosen) => (revealRequest(), panes.check(findings, chosen)));
$("compare").onchange = guarded(() => (location.hash = `${findings.job.id}/${$("compare").value}`));
$("edit").onclick = oneAtATime(edit);
$("start-stream").onclick = oneAtATime(startStream);
for (const button of [$("workbook"), ...$("downloads").querySelectorAll("button")]) button.onclick = oneAtATime(() => downloadShown(button.value));
