// The figures above the chart.

import { $, digits, element } from "./dom.js";

const list = (entries) =>
  element("dl", {}, ...entries.map(([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text))));

function fitted({ value, std_error: error, at_bound: atBound }) {
  return digits(value) + (error ? ` ± ${digits(error, 2)}` : "") + (atBound ? " (at a bound)" : "");
}

function consistency({ mean_nis: mean, nis_range: [low, high], rejected }) {
  const gated = rejected.length ? `; ${rejected.length} rejected` : "";
  return `${mean.toFixed(2)} (expected ${low.toFixed(2)} to ${high.toFixed(2)})${gated}`;
}

/** Show a succeeded job's summary. */
export function showFacts(job, result) {
  const sensors = Object.entries(result.sensors ?? {}).filter(([, report]) => report.mean_nis != null);
  const figures = [
    ["Task", result.task],
    ["Rows", job.rows.toLocaleString("en")],
    ["Log-likelihood", result.log_likelihood?.toFixed(2)],
    ["Approximation", result.approximation && `${result.approximation} (the model is nonlinear)`],
    ["Step", result.step && digits(result.step)],
    ["Converged", result.fit && (result.fit.converged ? "yes" : "no")],
    ...sensors.map(([name, report]) => [`Mean NIS of ${name}`, consistency(report)]),
  ];
  const parameters = Object.entries(result.fit?.parameters ?? {}).map(([name, found]) => [name, fitted(found)]);
  $("facts").replaceChildren(
    list(figures.filter(([, text]) => text)),
    parameters.length ? list(parameters) : "",
    ...result.warnings.map((warning) => element("p", { className: "warning" }, warning)),
  );
}
