// What is known of a job that has succeeded, and a verdict on its model.

import { json } from "../api.js";
import { element } from "../dom.js";
import { digits, percent } from "../format.js";

/** The percentages of a sensor's variance that the free run must explain, for a model to be called good, and not poor. */
const [GOOD, FAIR] = [80, 50];

/** What a job's runs share, and in `runs` an outline of each; or null if it has none. */
export const loadOverview = async (job, signal) => (job.runs ? json(`v1/jobs/${job.id}/result`, { signal }) : null);

/** The run to show before the user has chosen: the first that succeeded, if the job has any. */
export const firstRun = (overview) => Object.entries(overview?.runs ?? {}).find(([, { status }]) => status === "succeeded")?.[0];

/**
 * Of the job, or of one `run` in its `overview`: the `summary`, the thinned `signals`, the number of `rows`, and the `model`
 * field that applies its model to other data. `address` gives the URL of one of its routes, with a query of pairs or fields.
 */
export async function loadFindings(job, signal, overview, run = firstRun(overview)) {
  const address = (route, query = {}, root = "v1") => {
    const parameters = new URLSearchParams(query);
    if (overview) parameters.set("run", run);
    return `${root}/jobs/${job.id}/${route}${parameters.size ? `?${parameters}` : ""}`;
  };
  const paths = [address("result", { stop: 1 }), address("signals", {}, "page")];
  const [summary, signals] = await Promise.all(paths.map((path) => json(path, { signal })));
  const modelElsewhere = { job: job.id, run, initial: summary.identified?.unknown_start };
  return { job, run, rows: overview?.runs[run].rows ?? job.rows, address, summary, signals, modelElsewhere };
}

/** The time axis of the findings' charts, as `panels.draw` takes it. */
export const timeOf = ({ summary, signals }) => ({ dated: signals.dated || typeof summary.times[0] === "string", unit: signals.time_unit });

/** Whether the job has any sensor's readings. */
export const hasReadings = ({ signals }) => Object.keys(signals.sensors).length > 0;

/** Whether it has inputs and a free run under them, since only that reports the inputs. */
export const hasInputs = ({ signals }) => Object.keys(signals.inputs).length > 0;

/** The `name`, `explained` and `error` of each channel's free run. Without inputs a free run says nothing of the model. */
export function freeRuns(findings) {
  if (!hasInputs(findings)) return [];
  return Object.entries(findings.summary.sensors ?? {}).flatMap(([name, { free_run: freeRun }]) =>
    (freeRun?.explained ?? []).map((explained, k, all) => ({ name: all.length > 1 ? `${name} ${k + 1}` : name, explained, error: freeRun.rms_error[k] })),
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

/** A box in the colour of a `grade`, with a heading, a sentence and a list of warnings. */
export function gradedBox(grade, heading, evidence, warnings) {
  const list = warnings.length ? element("ul", {}, ...warnings.map((warning) => element("li", {}, warning))) : "";
  return element("div", { className: `verdict ${grade}` }, element("b", {}, heading), " ", evidence, list);
}

/** The verdict with the job's warnings, coloured by its grade; or "" if there is nothing to judge by. */
export function verdict(findings) {
  const [grade, heading, evidence] = judge(findings) ?? [];
  return grade ? gradedBox(grade, heading, evidence, findings.summary.warnings) : "";
}
