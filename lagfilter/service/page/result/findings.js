// What is known of a job that has succeeded, and a verdict on its model.

import { json } from "../api.js";
import { element } from "../dom.js";
import { digits, percent } from "../format.js";

/** The percentages of a sensor's variance that the free run must explain, for a model to be called good, and not poor. */
const [GOOD, FAIR] = [80, 50];

/** The job's record, its `summary`, its thinned `signals`, and the `model` field that applies its model to other data. */
export async function loadFindings(job, signal) {
  const paths = [`v1/jobs/${job.id}/result?stop=1`, `page/jobs/${job.id}/signals`];
  const [summary, signals] = await Promise.all(paths.map((path) => json(path, { signal })));
  const modelElsewhere = { job: job.id, initial: summary.identified?.unknown_start };
  return { job, summary, signals, modelElsewhere };
}

/** The `name`, `explained` and `error` of each channel's free run. Without inputs a free run says nothing of the model. */
export function freeRuns({ summary, signals }) {
  if (!Object.keys(signals.inputs).length) return [];
  return Object.entries(summary.sensors ?? {}).flatMap(([name, { free_run: run }]) =>
    (run?.explained ?? []).map((explained, k, all) => ({ name: all.length > 1 ? `${name} ${k + 1}` : name, explained, error: run.rms_error[k] })),
  );
}

function judge(findings) {
  const { identified, fit, warnings } = findings.summary;
  if (identified?.form === "none") return ["poor", "No model found.", "The output does not follow the input in this log."];
  const [worst] = freeRuns(findings).filter(({ explained }) => explained !== null).sort((a, b) => a.explained - b.explained);
  const doubtful = warnings.length > 0 || fit?.converged === false;
  if (!worst) return doubtful ? ["doubtful", "Read this result with care.", ""] : null;
  const share = worst.explained > 0 ? percent(worst.explained) : "none";
  const evidence = `Run on the inputs alone, it explains ${share} of the variation in ${worst.name}, with an rms error of ${digits(worst.error, 3)}.`;
  if (worst.explained < FAIR) return ["poor", "A poor model.", evidence];
  if (worst.explained < GOOD) return ["doubtful", "A rough model.", evidence];
  return doubtful ? ["doubtful", "The model follows the data, with cautions.", evidence] : ["good", "The model follows the data.", evidence];
}

/** The verdict with the job's warnings, coloured by its grade; or "" if there is nothing to judge by. */
export function verdict(findings) {
  const [grade, heading, evidence] = judge(findings) ?? [];
  if (!grade) return "";
  const warnings = findings.summary.warnings.map((warning) => element("li", {}, warning));
  return element("div", { className: `verdict ${grade}` }, element("b", {}, heading), " ", evidence, warnings.length ? element("ul", {}, ...warnings) : "");
}
