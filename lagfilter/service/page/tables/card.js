// One table: its name, its first rows, and the options for reading it.

import { element, faultMessage, fold, linkButton, table } from "../dom.js";
import { box, field, fields, pointerTo, select, showBesideFields } from "../fields.js";
import { digits, UNITS } from "../format.js";
import { listOf } from "../values.js";
import { remove } from "./files.js";
import { columnSelect, labelOf } from "./pickers.js";

/** Each field of a job's `table`: its label, and its choices or else the type and a sample of what to write. */
const OPTIONS = {
  date_order: ["Date order", { dmy: "day first", mdy: "month first", ymd: "year first" }],
  zone: ["Time zone", "text", "Europe/Berlin"],
  time_format: ["Time format", "text", "%Y %j %H%M"],
  epoch_unit: ["Unix times in", { s: UNITS.s, ms: UNITS.ms, us: "microseconds", ns: "nanoseconds" }],
  decimal: ["Decimal mark", { ".": "point: 1.5", ",": "comma: 1,5" }],
  delimiter: ["Delimiter", { ",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "spaces" }],
  missing: ["Means no value", "list", "Bad; -999"],
  sheet: ["Sheet", "text"],
  encoding: ["Encoding", "text", "cp1252"],
  header_row: ["Header row (0: none)", "number"],
  first_row: ["First row", "number"],
  last_row: ["Last row", "number"],
};

function control(kind, sample, value, set) {
  if (typeof kind === "object") return select([[undefined, ""], ...Object.entries(kind)], value, set);
  const hint = { placeholder: sample ? `e.g. ${sample}` : "" };
  if (kind !== "list") return box(kind, value, set, hint);
  return box("text", listOf(value).join("; "), (text) => set(text?.split(";").map((part) => part.trim())), hint);
}

/** Programs write 20.83 as 2.082999999999999829e+01, which would crowd out the other columns. */
const shortened = (cell) => (/^-?\d\.\d{12,}e[-+]\d+$/i.test(cell) ? digits(Number(cell), 10) : cell);

function runField(preview, setOption) {
  const choice = columnSelect(preview, preview.options.run_column, (column) => setOption("run_column", column), "none: it is all one run");
  choice.title = "For several tests, batches or subjects in one table: the column that tells them apart";
  return field("Run column", choice, pointerTo("table", preview.name, "run_column"));
}

/** The card of a `preview`. `setOption` gets the name and the value of an option that the user changed. */
export function tableCard(preview, setOption) {
  const { file, name, columns, rows, options } = preview;
  const controls = Object.entries(OPTIONS).map(([option, [label, kind, sample]]) =>
    field(label, control(kind, sample, options[option], (value) => setOption(option, value)), pointerTo("table", name, option)),
  );
  const card = element(
    "div",
    { className: "table" },
    element("div", { className: "bar" }, element("b", { className: "grow" }, name), linkButton("Remove", () => remove(file))),
    columns.length ? table(columns.map(labelOf), rows.slice(0, 3).map((cells) => cells.map(shortened))) : "",
    columns.length || options.run_column ? fields(runField(preview, setOption)) : "",
    fold("How to read the table", fields(...controls)),
  );
  for (const { detail } of showBesideFields(card, preview.faults, [file])) {
    card.lastChild.before(faultMessage(detail));
  }
  return card;
}
