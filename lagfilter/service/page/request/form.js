// The form that finds a model from a table, or checks one on another table, with nothing to write.

import { $, element, faultMessage, linkButton, remark } from "../dom.js";
import { box, field, fields, pointerTo, redraw, select, showBesideFields } from "../fields.js";
import { titleOf, UNITS } from "../format.js";
import { tableCard } from "../tables/card.js";
import * as files from "../tables/files.js";
import { channelFields, fileField, rareFields, timeFields, whereFields } from "../tables/pickers.js";
import { listOf } from "../values.js";
import { Choices } from "./choices.js";
import { moreChoices } from "./more_choices.js";
import { submit } from "./submit.js";

let choices = new Choices();
let latest = Promise.resolve();
const options = new WeakMap();

/** Read the user's tables, and draw the form for them. */
export function refresh() {
  const reading = Promise.all(files.own.map((file) => files.preview(file, { ...options.get(file) }))).then((previews) => {
    if (latest !== reading) return;
    if (previews.length) choices.setPreviews(previews);
    else choices = new Choices();
    draw();
  });
  $("reading").hidden = false;
  return (latest = reading).finally(() => ($("reading").hidden = true));
}

/** The job that the form stands for, or null if it has no table. */
export const job = () => (isReadable() ? choices.job() : null);

const isReadable = () => choices.previews.some(({ columns }) => columns.length);

/** A function that sets a field of `target` and draws the form again. */
const setter = (target, name) => (value) => {
  target[name] = value;
  draw();
};

function draw() {
  const cards = choices.previews.map((preview) =>
    tableCard(preview, (name, value) => {
      options.set(preview.file, { ...preview.options, [name]: value });
      return refresh();
    }),
  );
  const { checked } = choices;
  const pointers = isReadable() ? choices.names().map((name, k) => pointerTo(choices.series[k].group, name)) : null;
  const chosen = pointers && [
    ...choices.used().map((preview) => clockFields(preview, pointers)),
    ...choices.series.map((series, k) => seriesFields(series, pointers[k])),
    checked ? "" : moreChoices(choices),
  ];
  redraw($("form-fields"), checked ? checkHeading(checked) : "", ...cards, ...(chosen ?? []));
  $("form-faults").replaceChildren();
  $("form-actions").hidden = !chosen;
  $("find").textContent = checked ? "Check the model" : "Find the model";
  $("welcome").hidden = cards.length > 0;
}

function checkHeading({ job: checked }) {
  const leave = linkButton("Find a new model instead", () => ((choices = new Choices()), refresh()));
  return element("p", { className: "note" }, "Checking the model of ", element("a", { href: `#${checked.id}` }, titleOf(checked)), ". ", leave);
}

function clockFields(preview, pointers) {
  const clock = choices.clocks.get(preview.name);
  const own = pointers.filter((_, k) => choices.previewOf(choices.series[k].columns) === preview);
  const setTimes = (times) => {
    clock.times = times;
    choices.guessUnit();
    draw();
  };
  const timePointers = own.flatMap((at) => [`${at}/columns/times`, `${at}/times`]);
  const parts = timeFields("When", preview, clock.times, setTimes, timePointers, "no time column");
  if (!listOf(clock.times).length) {
    const interval = box("number", clock.every, (every) => (clock.every = every), { min: 0, required: true });
    parts.push(field("Time between rows", interval, ...own.map((at) => `${at}/every`)));
    if (!choices.checked) parts.push(field("Unit", select(Object.entries(UNITS), choices.identify.time_unit, setter(choices.identify, "time_unit"))));
  }
  const unit = choices.checked?.signals.time_unit;
  const counted = unit ? `The model counts time in ${UNITS[unit]}.` : "Times must be in the unit of the model's own data. Dates count in seconds.";
  const legend = element("legend", {}, choices.used().length > 1 ? `Time in ${preview.name}` : "Time");
  return element("fieldset", {}, legend, fields(...parts), choices.checked ? remark(counted) : "");
}

function seriesFields(series, pointer) {
  const { group, name, columns, channels } = series;
  const preview = choices.previewOf(columns);
  const role = group === "inputs" ? "Input" : "Output";
  const inputs = choices.series.filter((other) => other.group === "inputs");
  const remove = () => setter(choices, "series")(choices.series.filter((other) => other !== series));
  const actions = name || group !== "inputs" ? [] : [
    inputs.length > 1 ? linkButton("Remove", remove) : "",
    series === inputs.at(-1) ? linkButton("+ input", () => (choices.addInput(), draw())) : "",
  ];
  return element(
    "fieldset",
    {},
    element("legend", {}, name ? `${role} ${name}` : role),
    fields(
      fileField(choices.previews, preview, (table) => setter(series, "columns")({ table }), `${pointer}/columns/table`),
      ...channelFields(group === "inputs" ? "What was changed" : "What responded", preview, columns.values, channels,
        setter(columns, "values"), `${pointer}/columns/values`, `${pointer}/values`),
      ...actions,
    ),
    rareFields("Only some rows", columns.where, ...whereFields(preview, columns.where, setter(columns, "where"), `${pointer}/columns/where`)),
  );
}

/** What the user must still do before the job makes sense, as faults. */
function omissions(made) {
  return ["inputs", "observations"].flatMap((group) =>
    Object.entries(made[group]).flatMap(([name, { columns, every }]) => {
      const fault = (part, detail) => [{ pointer: pointerTo(group, name) + part, detail }];
      if (!columns.values) return fault("/values", "Choose a column.");
      if (!columns.times && !every) return fault("/every", "Say how far apart the rows are, or choose a time column.");
      const [theirs, ours] = [choices.headingUnit(), choices.checked?.signals.time_unit];
      if (!theirs || !ours || theirs === ours) return [];
      return fault("/times", `These times are in ${UNITS[theirs]}, and the model's are in ${UNITS[ours]}. Convert the column.`);
    }),
  );
}

/** Send the form's job, or show why it cannot be run. */
export async function run() {
  await latest;
  if (!isReadable()) return;
  const [made, sent] = [choices.job(), choices.used().map(({ file }) => file)];
  const faults = omissions(made);
  const unplaced = showBesideFields($("form-fields"), faults.length ? faults : await submit(JSON.stringify(made), sent), sent);
  $("form-faults").replaceChildren(...unplaced.map(({ detail }) => faultMessage(detail)));
  $("form-fields").querySelector("[aria-invalid]")?.focus({ preventScroll: true });
}

/** Check a job's model on these files: at once if their columns leave no doubt, and otherwise once the user has chosen. */
export async function check(findings, chosen) {
  choices = new Choices(findings);
  files.setOwn(chosen);
  await refresh();
  if (choices.isCertain()) await run();
}
