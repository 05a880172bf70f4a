// Two jobs side by side.

import { json } from "../api.js";
import { estimatePanels } from "../charts/estimate.js";
import * as panels from "../charts/panels.js";
import { responsePanels } from "../charts/signals.js";
import { $, element, remark, table } from "../dom.js";
import { digits, DISTURBANCES, estimate, formOf, originOf, percent, titleOf } from "../format.js";
import { generalFacts, parameterFacts } from "./facts.js";
import { freeRuns, loadFindings, loadOverview, timeOf, verdict } from "./findings.js";
import { quantities } from "./identified.js";
import { strideFor } from "./tabs.js";

/** A job's figures by name. A series is named only if there are several, so that jobs on other columns share rows. */
function factsOf(findings) {
  const { identified } = findings.summary;
  const of = (name, all) => (all.length > 1 ? `, ${name}` : "");
  const freeRunFacts = freeRuns(findings).flatMap(({ name, explained, error }, _, all) => [
    [`Explained by the free run${of(name, all)}`, explained === null ? "" : percent(explained)],
    [`Its rms error${of(name, all)}`, error === null ? "" : digits(error, 3)],
  ]);
  if (!identified) return new Map([...freeRunFacts, ...parameterFacts(findings), ...generalFacts(findings)]);
  const inputs = Object.entries(identified.inputs).flatMap(([name, input], _, all) => [
    [`Form${of(name, all)}`, formOf(input.form)],
    ...quantities(input, findings.signals.time_unit).map(([quantity, found, unit]) =>
      [quantity.replace(/ 1$/, "") + of(name, all), `${estimate(found)} ${unit ?? ""}`.trim()]),
  ]);
  return new Map([...freeRunFacts, ...inputs, ["Disturbance", DISTURBANCES[identified.disturbance]], ...generalFacts(findings)]);
}

/** The names of both lists, each of the second's after the one that it follows there. */
function merged(first, second) {
  const names = [...first];
  second.forEach((name, k) => names.includes(name) || names.splice(names.indexOf(second[k - 1]) + 1, 0, name));
  return names;
}

async function drawChart(node, findings, signal) {
  const { job, rows, summary, signals } = findings;
  const time = timeOf(findings);
  if (freeRuns(findings).length) return panels.draw(node, responsePanels(signals), time, job.id);
  const result = await json(findings.address("result", { stride: strideFor(rows, summary.states.length ** 2) }), { signal });
  return panels.draw(node, estimatePanels(result, 0, signals.time_unit ?? "s"), time, job.id);
}

/** Show the jobs with these ids. */
export async function show(ids, signal) {
  $("sides").querySelectorAll(".chart").forEach(panels.clear);
  $("differences").replaceChildren();
  $("sides").replaceChildren();
  $("back").href = `#${ids[0]}`;
  const jobs = await Promise.all(ids.map((id) => json(`v1/jobs/${id}`, { signal })));
  const both = await Promise.all(jobs.map(async (job) => loadFindings(job, signal, await loadOverview(job, signal))));
  const facts = both.map(factsOf);
  const heading = ({ job }) => element("div", {}, element("a", { href: `#${job.id}` }, titleOf(job)), remark(originOf(job)));
  const rows = merged(...facts.map((each) => [...each.keys()])).map((name) => [name, ...facts.map((each) => each.get(name) || "–")]);
  $("differences").append(table(["", ...both.map(heading)], rows), remark("Log-likelihood and AIC compare models only on the same readings."));
  const charts = both.map(() => element("div", { className: "chart" }));
  $("sides").append(...both.map((findings, k) => element("div", {}, heading(findings), charts[k], verdict(findings))));
  await Promise.all(both.map((findings, k) => drawChart(charts[k], findings, signal)));
}
