// Controls for the parts of a series' `columns`. Each calls `set` with the part's new value.

import { fold, linkButton } from "../dom.js";
import { box, field, fields, select } from "../fields.js";
import { isObject, listOf } from "../values.js";

const MOST_TIME_COLUMNS = 6;
const MOST_TEXTS = 200; // that a preview lists; a column with as many may hold others

/** What to call a column. One that a job must choose by position says which it is. */
export const labelOf = ({ name, heading, position }) =>
  typeof name === "string" ? name : heading ? `${heading} (column ${position})` : `Column ${position}`;

const plain = (name) => String(name).toLowerCase().replace(/^#|\s/g, "");

/** The column that a job means by a name or a position, or undefined. */
export const columnNamed = (preview, name) =>
  preview.columns.find((column) => column.name === name) ??
  preview.columns.find(({ heading, position }) => (typeof name === "number" ? position === name : name && plain(heading) === plain(name)));

/** A choice of one column, or of the one called `nothing`. */
export function columnSelect(preview, chosen, set, nothing = "none") {
  const found = columnNamed(preview, chosen);
  const absent = found || chosen == null ? [] : [[chosen, `${chosen} (not in the table)`]];
  const entries = preview.columns.map((column) => [column.name, labelOf(column)]);
  return select([[undefined, nothing], ...entries, ...absent], found?.name ?? chosen, set);
}

/** A field for the column of each channel. */
export function channelFields(label, preview, chosen, channels, set, ...pointers) {
  const names = Array.from({ length: channels }, (_, k) => listOf(chosen)[k] || undefined);
  return names.map((name, k) => {
    const choose = (column) => {
      const all = names.with(k, column);
      return set(all.some(Boolean) ? all.map((each) => each ?? "") : undefined);
    };
    return field(channels > 1 ? `${label} ${k + 1}` : label, columnSelect(preview, name, choose), ...pointers);
  });
}

/** The fields for a time, which may be spread over several columns. */
export function timeFields(label, preview, chosen, set, pointers, nothing) {
  const names = listOf(chosen);
  const setAll = (all) => set(all.length > 1 ? all : all[0]);
  const parts = (names.length ? names : [undefined]).map((name, k) => {
    const choose = (column) => setAll(column === undefined && !k ? [] : names.toSpliced(k, 1, ...listOf(column)));
    return field(k ? `${label}, part ${k + 1}` : label, columnSelect(preview, name, choose, k ? "none" : nothing), ...pointers);
  });
  const last = columnNamed(preview, names.at(-1));
  const unused = preview.columns.filter(({ name }) => !names.includes(name));
  const next = last && (unused.find(({ position }) => position > last.position) ?? unused[0]);
  if (!next || names.length >= MOST_TIME_COLUMNS) return parts;
  const more = linkButton("+ column", () => setAll([...names, next.name]));
  more.title = "For a time in several columns, such as a date and a clock";
  return [...parts, more];
}

/** A choice among the files, if there are several. */
export function fileField(previews, chosen, set, pointer) {
  if (previews.length < 2) return "";
  return field("File", select(previews.map(({ name }) => [name, name]), chosen.name, set), pointer);
}

/** The fields for `where`: a pair for each condition, and one to add another. A column named twice may match either. */
export function whereFields(preview, where, set, pointer) {
  const conditions = Object.entries(isObject(where) ? where : {}).flatMap(([key, texts]) => listOf(texts).map((text) => [key, text]));
  const columnOf = (key) => columnNamed(preview, key) ?? columnNamed(preview, Number(key));
  const replace = (k, ...condition) => {
    const grouped = [...Map.groupBy(conditions.toSpliced(k, 1, ...condition), ([key]) => key)];
    const entries = grouped.map(([key, pairs]) => [key, pairs.length > 1 ? pairs.map(([, text]) => text) : pairs[0][1]]);
    return set(entries.length ? Object.fromEntries(entries) : undefined);
  };
  return [...conditions, []].flatMap(([key, text], k) => {
    const column = key && columnOf(key);
    const chooseColumn = (name) => {
      if (name === undefined) return replace(k);
      const chosen = columnNamed(preview, name);
      return replace(k, [String(name), chosen.texts?.[0] ?? preview.rows[0]?.[preview.columns.indexOf(chosen)] ?? ""]);
    };
    const label = !k ? "Rows where" : key && key === conditions[k - 1][0] ? "or where" : "and where";
    const first = field(label, columnSelect(preview, column?.name ?? key, chooseColumn, ""), ...(k ? [] : [pointer]));
    if (key === undefined) return [first];
    const chooseText = (chosen) => replace(k, [key, chosen ?? ""]);
    const listed = column?.texts?.length < MOST_TEXTS && [...new Set([...column.texts, text])];
    return [first, field("is", listed ? select(listed.map((each) => [each, String(each)]), text, chooseText) : box("text", text, chooseText))];
  });
}

/** Fields that most series do without, folded away unless they are `inUse`. */
export const rareFields = (heading, inUse, ...children) => Object.assign(fold(heading, fields(...children)), { open: Boolean(inUse) });
