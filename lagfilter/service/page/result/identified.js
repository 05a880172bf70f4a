// An identified model in the terms of a process engineer: gain, dead time and lags.

import { element, fold, remark, table } from "../dom.js";
import { count, digits, DISTURBANCES, formOf, value } from "../format.js";
import { figures } from "./facts.js";

/** One input's quantities, each with its name, estimate and unit. */
export function quantities(input, unit) {
  const lags = input.time_constants ?? [];
  const integrates = input.form.startsWith("integrator");
  return [
    ["Gain", input.gain, integrates ? `per ${unit ?? "unit of time"}` : ""],
    ["Dead time", input.dead_time, unit],
    ...lags.map((lag, k) => [lags.length > 1 ? `Time constant ${k + 1}` : "Time constant", lag, unit]),
    ["Damping", input.damping],
    ["Lead", input.lead, unit],
  ].filter(([, found]) => found?.value != null);
}

function tile([name, found, unit]) {
  const error = found.std_error == null ? "no standard error" : `± ${digits(found.std_error, 2)}`;
  return [name, element("span", {}, element("b", {}, value(found)), ` ${unit ?? ""}`, element("small", {}, error))];
}

/** The answer: for each input its form and its quantities, and then the transfer function. */
export function answer({ summary: { identified }, signals }) {
  if (identified.form === "none") return [];
  const [output] = Object.keys(signals.sensors);
  const inputs = Object.entries(identified.inputs).flatMap(([name, input]) =>
    input.form === "none"
      ? [element("h3", {}, `${output} does not follow ${name}`)]
      : [element("h3", {}, `From ${name} to ${output}: ${formOf(input.form)}, with dead time`), figures(quantities(input, signals.time_unit).map(tile), "tiles")],
  );
  const formula = (label, text) => element("p", { className: "formula" }, element("span", { className: "quiet" }, label), element("code", {}, text));
  const { single_lag: single, skipped_rows: skipped } = identified;
  // The count includes dropouts and repeats, which the warnings explain.
  const why = identified.start === "running" ? " The plant was already running, so the first ones may answer moves from before the log." : "";
  const isSingle = Object.values(identified.inputs).every(({ form }) => form === "one_lag");
  return [
    ...inputs,
    formula("Transfer function", identified.transfer_function),
    single && !isSingle ? formula("As one lag, for tuning rules", single.transfer_function) : "",
    skipped ? remark(`Readings left out of the fit: ${count(skipped)}.${why}`) : "",
  ];
}

/** The models that were tried, and the best single lag with its errors, folded away. */
export function alternatives({ summary: { identified }, signals }) {
  const [best] = identified.candidates;
  const rows = identified.candidates.map(({ form, disturbance, score, aic }) =>
    [formOf(form), DISTURBANCES[disturbance], (score - best.score).toFixed(1), aic.toFixed(1)]);
  const single = Object.entries(identified.single_lag?.inputs ?? {}).flatMap(([name, input]) =>
    [element("h3", {}, `The best single lag from ${name}`), figures(quantities(input, signals.time_unit).map(tile), "tiles")]);
  return fold(
    "Other models that were tried",
    remark("A lower score is better. The disturbance stands for all that moves the output besides the inputs."),
    table(["Form", "Disturbance", "Score above the best", "AIC"], rows),
    ...(identified.form === "none" ? [] : single),
  );
}
