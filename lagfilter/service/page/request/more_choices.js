// The form's folded choices: which models to try, and what to call the job.

import { element, fold } from "../dom.js";
import { box, field, fields, select } from "../fields.js";
import { DISTURBANCES, FORMS, UNITS } from "../format.js";

/** A tick for each of the `names`. With all of them ticked, the field is left to its default. */
function ticks(legend, names, identify, part) {
  const boxes = Object.keys(names).map((value) =>
    element("input", { type: "checkbox", value, checked: identify[part]?.includes(value) ?? true, pointers: [`/identify/${part}`] }),
  );
  const onchange = () => {
    const ticked = boxes.filter(({ checked }) => checked).map(({ value }) => value);
    identify[part] = ticked.length < boxes.length ? ticked : undefined;
  };
  const labels = boxes.map((tick) => element("label", { className: "tick" }, tick, names[tick.value]));
  return element("fieldset", { onchange }, element("legend", {}, legend), fields(...labels));
}

/** The fields, which write into `choices`. */
export function moreChoices(choices) {
  const { identify } = choices;
  const bound = (label, end) => {
    const set = (value) => {
      const { min = 0, max } = { ...identify.dead_time, [end]: value };
      identify.dead_time = min || max !== undefined ? { min, max } : undefined;
    };
    return field(label, box("number", identify.dead_time?.[end], set, { min: 0 }), end === "max" ? "/identify/dead_time" : "/identify/dead_time/min");
  };
  const unit = select([[undefined, ""], ...Object.entries(UNITS)], identify.time_unit, (chosen) => (identify.time_unit = chosen));
  const description = box("text", choices.description, (text) => (choices.description = text), { placeholder: choices.defaultDescription() });
  return fold(
    "More choices",
    fields(
      field("Description", description, "/description"),
      choices.hasInterval() ? "" : field(choices.hasPlainTimes() ? "The time column is in" : "Give the answer in", unit, "/identify/time_unit"),
      bound("Least dead time", "min"),
      bound("Most dead time", "max"),
    ),
    ticks("Forms to try", FORMS, identify, "forms"),
    ticks("Disturbances to try", DISTURBANCES, identify, "disturbances"),
  );
}
