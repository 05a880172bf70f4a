// The choice of columns for the job in the editor. Every choice is written into the job's text.

import { $, element } from "../dom.js";
import { box, field, fields, pointerTo, redraw } from "../fields.js";
import { GROUPS, seriesOf } from "../series.js";
import { tableCard } from "../tables/card.js";
import * as files from "../tables/files.js";
import { channelFields, fileField, rareFields, timeFields, whereFields } from "../tables/pickers.js";
import { entriesOf, isObject, listOf } from "../values.js";
import * as editor from "./editor.js";

const ARRAYS = ["times", "values", "arrivals", "variances"];
let changing = Promise.resolve();

const writtenSeries = (holder) => GROUPS.flatMap((group) => entriesOf(holder?.[group])).map(([, series]) => series);
const columnsIn = (job) => [job, ...entriesOf(job?.runs).map(([, run]) => run)].flatMap(writtenSeries).map((series) => series?.columns).filter(isObject);

/** The tables on offer. A series that names none takes the first. */
const atHand = () => [...listOf(files.borrowed), ...files.own.filter(({ name }) => name !== files.borrowed?.name)];

/** The files to send with a job. */
export function filesFor(job) {
  const withParameters = entriesOf(job?.table).filter(([, options]) => options?.run_parameters).map(([name]) => name);
  const names = [...columnsIn(job).map(({ table }) => table), ...withParameters];
  // If it is unclear which file is meant, all go, and the service says what to set.
  const isClear = (name) => (name === undefined ? files.borrowed || files.own.length < 2 : atHand().some((file) => file.name === name));
  return atHand().filter((file, k) => !names.every(isClear) || names.includes(file.name) || (!k && names.includes(undefined)));
}

/** Resolves once the choices made so far are in the text. */
export const settled = () => changing;

const optionsFor = (job, name) =>
  Object.fromEntries([...entriesOf(job?.table).filter(([, value]) => !isObject(value)), ...entriesOf(job?.table?.[name])]);

/** Draw the tables and the choosers for the text as it stands. */
export async function refresh() {
  const shown = atHand();
  const { text, job } = shown.length ? await editor.read() : { text: editor.text() };
  const previews = await Promise.all(shown.map((file) => files.preview(file, optionsFor(job, file.name))));
  if (text !== editor.text() || atHand().length !== shown.length || atHand().some((file, k) => file !== shown[k])) return;
  const cards = previews.map((preview) => tableCard(preview, (option, value) => setOption(preview.name, option, value)));
  redraw($("choosers"), ...cards, ...(job ? seriesOf(job).map((series) => chooser(job, series, previews)) : []));
}

function change(edit) {
  const done = changing.then(() => editor.change(edit)).then(refresh);
  changing = done.catch(() => {});
  return done;
}

function setOption(file, option, value) {
  return change((job) => {
    const ownPlace = atHand().length > 1 || isObject(job.table?.[file]);
    job.table = { ...job.table, ...(ownPlace ? { [file]: { ...job.table?.[file], [option]: value } } : { [option]: value }) };
    if (ownPlace && JSON.stringify(job.table[file]) === "{}") delete job.table[file];
    if (JSON.stringify(job.table) === "{}") delete job.table;
  });
}

function chooser(job, { group, name, channels }, previews) {
  const { columns: given, every } = job[group]?.[name] ?? {};
  const columns = isObject(given) ? given : {};
  const preview = previews.find((each) => each.name === columns.table) ?? previews[0];
  const at = (...parts) => pointerTo(group, name, ...parts);
  const set = (part) => (value) => change((edited) => choose(edited, group, name, part, value));
  const setEvery = (value) => change((edited) => (edited[group][name].every = value));
  const sensorsOnly = group === "inputs" ? [] : [
    ...timeFields("Arrival", preview, columns.arrivals, set("arrivals"), [at("columns", "arrivals")]),
    ...channelFields("Variance", preview, columns.variances, channels, set("variances"), at("columns", "variances")),
  ];
  return element(
    "fieldset",
    {},
    element("legend", {}, `${group === "inputs" ? "Input" : "Sensor"} ${name}`),
    fields(
      fileField(previews, preview, set("table"), at("columns", "table")),
      ...timeFields("Time", preview, columns.times, set("times"), [at("columns", "times")]),
      ...channelFields("Value", preview, columns.values, channels, set("values"), at("columns", "values")),
      columns.values && !columns.times ? field("Time between rows", box("number", every, setEvery), at("every")) : "",
    ),
    rareFields(
      group === "inputs" ? "Only some rows" : "Only some rows, arrivals, variances",
      columns.where ?? columns.arrivals ?? columns.variances,
      ...whereFields(preview, columns.where, set("where"), at("columns", "where")),
      ...sensorsOnly,
    ),
  );
}

function choose(job, group, name, part, value) {
  const series = { ...job[group]?.[name] };
  for (const array of ARRAYS) delete series[array];
  series.columns = { ...series.columns, [part]: value };
  if (series.columns.times) delete series.every;
  job[group] = { ...job[group], [name]: Object.values(series.columns).some(Boolean) ? series : undefined };
  const names = atHand().map((file) => file.name);
  for (const columns of columnsIn(job)) {
    if (!names.includes(columns.table)) columns.table = names.length > 1 ? names[0] : undefined;
  }
}
