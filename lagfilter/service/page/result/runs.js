// A job's runs: what they share, a table of them, and the choice of the one on display.

import { $, fold, guarded, linkButton, oneAtATime, remark, table } from "../dom.js";
import { count, estimate } from "../format.js";
import { download } from "./actions.js";
import { figures } from "./facts.js";
import { firstRun, gradedBox } from "./findings.js";

const MOST_LISTED = 200;

/** Offer the runs of an `overview`. `show` gets the name of each that the user chooses. */
export function offer(job, overview, show) {
  const runs = Object.entries(overview.runs);
  const options = new DocumentFragment();
  for (const [name, { error }] of runs) options.append(new Option(error ? `${name} (failed)` : name, name));
  $("run-choice").replaceChildren(options);
  $("run-choice").value = firstRun(overview);
  $("run-choice").onchange = guarded(() => show($("run-choice").value));
  for (const button of $("runs").querySelectorAll(".bar button")) {
    button.onclick = oneAtATime(() => download(`v1/jobs/${job.id}/result?format=${button.value}`, job, button.value));
  }
  $("all-runs").replaceChildren(
    overview.warnings.length ? gradedBox("doubtful", "Over all runs", "", overview.warnings) : "",
    fold(
      `All ${count(runs.length)} runs`,
      figures([["Log-likelihood", overview.log_likelihood?.toFixed(2)], ["AIC", overview.fit?.aic.toFixed(1)]].filter(([, text]) => text)),
      listing(runs.slice(0, MOST_LISTED), overview.fit?.parameters ?? {}, (name) => show(($("run-choice").value = name))),
      runs.length > MOST_LISTED ? remark(`These are the first ${MOST_LISTED}. The workbook lists all.`) : "",
    ),
  );
  $("runs").hidden = false;
}

/** A row for each run, with the parameters that are not `shared`. */
function listing(runs, shared, choose) {
  const own = [...new Set(runs.flatMap(([, run]) => Object.keys(run.fit?.parameters ?? {})))].filter((name) => !Object.hasOwn(shared, name));
  const rows = runs.map(([name, run]) => [
    linkButton(name, () => choose(name)),
    count(run.rows),
    run.log_likelihood?.toFixed(2) ?? "",
    ...own.map((parameter) => (run.fit?.parameters[parameter] ? estimate(run.fit.parameters[parameter]) : "")),
    run.error ? "failed" : run.warnings.length ? "has warnings" : "",
  ]);
  return table(["Run", "Rows", "Log-likelihood", ...own, ""], rows);
}
