// The dropped table and the choice of its columns. Every choice is written into the job's text.

import { post } from "./api.js";
import { $, element, guarded, isObject, notify } from "./dom.js";
import * as editor from "./editor.js";

const OPTIONS = {
  date_order: ["Date order", { dmy: "day first", mdy: "month first", ymd: "year first" }],
  decimal: ["Decimal mark", { ".": "point: 1.5", ",": "comma: 1,5" }],
  zone: ["Time zone", "text"],
  sheet: ["Sheet", "text"],
  encoding: ["Encoding", "text"],
  header_row: ["Header row", "number"],
  first_row: ["First row", "number"],
  last_row: ["Last row", "number"],
};
const ARRAYS = ["times", "values", "arrivals", "variances"];

export let file = null;
let columns = [];

/** Use this file as the job's table, or none if it is null, and offer its columns. */
export async function setFile(chosen) {
  file = chosen;
  columns = [];
  $("file").value = "";
  $("file-name").replaceChildren(
    ...(file ? [file.name] : ["Drop a CSV, TSV or xlsx table here, or ", element("u", {}, "choose one")]),
  );
  $("table").hidden = $("remove-table").hidden = !file;
  if (file) await preview();
}

async function preview() {
  const asked = file;
  $("preview").replaceChildren();
  drawFields();
  try {
    const shown = await post("page/preview", JSON.stringify(editor.job()?.table ?? {}), file);
    if (file !== asked) return;
    const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
    const rows = shown.rows.slice(0, 3).map((cells) => row("td", cells));
    $("preview").replaceChildren(element("table", {}, row("th", shown.columns), ...rows));
    columns = shown.columns;
    drawFields();
  } catch (error) {
    if (error.status !== 422) throw error;
    const [rest] = showFaults(error.errors);
    if (rest) $("preview").replaceChildren(element("p", { className: "fault" }, rest.detail));
  }
}

/** The series that the model can take, each with its number of channels. */
function seriesOf(model) {
  const rowsOf = (matrix) => (isObject(matrix) ? matrix.values?.[0] : matrix);
  const size = (list) => (Array.isArray(list) ? list.length : 1);
  const listed = (list) => (Array.isArray(list) ? list : []);
  const termsOf = (equation) => listed(equation?.terms);
  const channelsOf = (sensor) => size(sensor?.equations ?? rowsOf(termsOf(sensor)[0]?.matrix));
  const sensors = Object.entries(isObject(model?.sensors) ? model.sensors : {});
  const terms = [model?.dynamics, ...sensors.map(([, sensor]) => sensor)].flatMap(termsOf);
  const inputs = new Map([
    ...listed(model?.inputs).map((name) => [name, 1]),
    ...terms.filter((term) => term?.input).map((term) => [term.input, size(rowsOf(term.matrix)?.[0])]),
  ]);
  return [
    ...sensors.map(([name, sensor]) => ["observations", name, channelsOf(sensor)]),
    ...[...inputs].map(([name, channels]) => ["inputs", name, channels]),
  ];
}

function drawFields() {
  const job = editor.job();
  if (!file || !job) return;
  $("choosers").replaceChildren(...seriesOf(job.model).map((series) => chooser(job, ...series)));
  $("table-options").replaceChildren(
    ...Object.entries(OPTIONS).map(([name, [label, kind]]) => {
      const value = job.table?.[name] ?? "";
      const control = isObject(kind) ? select(Object.entries(kind), value, "") : element("input", { type: kind, value });
      control.onchange = guarded(async () => {
        const given = control.value === "" ? undefined : kind === "number" ? Number(control.value) : control.value;
        change((edited) => (edited.table = { ...edited.table, [name]: given }));
        await preview();
      });
      return field(label, control, editor.pointerTo("table", name));
    }),
  );
}

function chooser(job, group, name, channels) {
  const current = job[group]?.[name]?.columns ?? {};
  const controls = { times: [], values: [], arrivals: [] };
  const make = (label, part, chosen) => {
    const names = [...new Set([...columns, chosen ?? []].flat())];
    const control = select(names.map((column) => [column, column]), [chosen].flat()[0], "none");
    control.onchange = () => choose(group, name, part, controls[part].map(({ value }) => value));
    controls[part].push(control);
    return field(label, control, editor.pointerTo(group, name, "columns", part));
  };
  const values = Array.from({ length: channels }, (_, k) =>
    make(channels > 1 ? `Value ${k + 1}` : "Value", "values", [current.values].flat()[k] || undefined),
  );
  const arrivals = group === "observations" ? [make("Arrival", "arrivals", current.arrivals)] : [];
  const fields = element("div", { className: "fields" }, make("Time", "times", current.times), ...values, ...arrivals);
  return element("fieldset", {}, element("legend", {}, `${group === "inputs" ? "Input" : "Sensor"} ${name}`), fields);
}

function choose(group, name, part, chosen) {
  change((job) => {
    const series = { ...job[group]?.[name] };
    for (const array of ARRAYS) delete series[array];
    const names = part === "values" ? chosen : chosen[0];
    series.columns = { ...series.columns, [part]: chosen.some(Boolean) ? names : undefined };
    const used = Object.values(series.columns).some(Boolean);
    job[group] = { ...job[group], [name]: used ? series : undefined };
  });
}

function change(edit) {
  const job = editor.job();
  if (!job) return notify("The job is not valid JSON. Press Run to see where, and mend that first.");
  edit(job);
  editor.setJob(JSON.parse(JSON.stringify(job))); // drops what is undefined
  showFaults([]);
}

function select(entries, value, nothing) {
  const options = [["", nothing], ...entries].map(([own, label]) => new Option(label, own, false, own === value));
  return element("select", {}, ...options);
}

function field(label, control, pointer) {
  control.dataset.pointer = pointer;
  return element("label", {}, label, control);
}

/** Show each fault beside its control, and return those that have none. */
export function showFaults(faults) {
  const controls = file ? [...$("table").querySelectorAll("[data-pointer]")] : [];
  controls.forEach((control) => control.removeAttribute("aria-invalid"));
  $("table").querySelectorAll(".fields .fault").forEach((message) => message.remove());
  return faults.filter(({ pointer, detail }) => {
    const control = controls.find(({ dataset }) => dataset.pointer === pointer);
    if (!control) return true;
    const message = element("p", { className: "fault", role: "alert" }, detail);
    control.setAttribute("aria-invalid", "true");
    control.closest(".fields").append(message);
    $("reading").open ||= pointer.startsWith("/table");
    message.scrollIntoView({ block: "center" });
    return false;
  });
}

$("job").addEventListener("input", drawFields);
$("file").onchange = guarded(() => $("file").files.length && setFile($("file").files[0]));
$("remove-table").onclick = guarded(() => {
  change((job) => delete job.table);
  return setFile(null);
});
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") guarded(setFile)(event.dataTransfer.files[0]);
  });
}
