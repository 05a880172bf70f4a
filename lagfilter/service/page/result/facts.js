// A result's figures, as pairs of a name and a text.

import { element } from "../dom.js";
import { count, digits, estimate } from "../format.js";

/** The pairs side by side. A text may be an element. */
export const figures = (pairs, className = "") =>
  element("dl", { className }, ...pairs.map(([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text))));

function consistency({ mean_nis: mean, nis_range: [low, high], rejected }) {
  const gated = rejected.length ? `; ${rejected.length} rejected` : "";
  return `${mean.toFixed(2)} (expected ${low.toFixed(2)} to ${high.toFixed(2)})${gated}`;
}

/** A fit's parameters. */
export const parameterFacts = ({ summary }) =>
  Object.entries(summary.fit?.parameters ?? {}).map(([name, found]) => [name, estimate(found) + (found.at_bound ? " (at a bound)" : "")]);

/** The figures of any job. */
export function generalFacts({ run, rows, summary }) {
  const sensors = Object.entries(summary.sensors ?? {}).filter(([, report]) => report.mean_nis != null);
  return [
    ["Run", run],
    ["Rows", count(rows)],
    ["Log-likelihood", summary.log_likelihood?.toFixed(2)],
    ["AIC", summary.fit?.aic?.toFixed(1)],
    ["Approximation", summary.approximation && `${summary.approximation} (the model is nonlinear)`],
    ["Step", summary.step && digits(summary.step)],
    ["Converged", summary.fit && (summary.fit.converged ? "yes" : "no")],
    ...sensors.map(([name, report]) => [`Mean NIS of ${name}`, consistency(report)]),
  ].filter(([, text]) => text);
}
