// Which columns of a table are likely to be the time, the input and the output. The user sees each guess.

const TIME = /\b(time|timestamp|stamp|date|datetime|elapsed|epoch|zeit|temps|tiempo|secs?|seconds|minutes|hours|days?|year)\b/;
const CLOCK = /^(time|clock|zeit|uhrzeit|heure|hora)\b/;
const PARTS = [/^(y+|yr|year)$/, /^(mm?|mo|mon|month)$/, /^(dd?|dy|day)$/, /^(hh?|hr|hour)$/, /^(mm|mi|mn|min|minute)$/, /^(ss?|sec|second)$/];
const COUNTER = /^\s*(#|no\.?|nr\.?|index|row|record|sample|id)\s*$/i;
const INPUT = /\b(input|u|mv|op|co$|controller|heater|valve|power|pump|duty|pwm|feed|rain|rainfall|command|cmd|throttle|dose)\b/;
const OUTPUT = /\b(output|y|pv|cv|temp|temperature|level|pressure|concentration|speed|response|measured|tt|lt|pt)\b/;
const SET_POINT = /\b(sp|set ?point|target|ref|reference)\b/;
const TIME_UNITS = {
  ms: /\b(ms|msec|millis|milliseconds?)\b/,
  s: /\b(s|secs?|seconds?)\b/,
  min: /\b(mins?|minutes?)\b/,
  h: /\b(h|hrs?|hours?)\b/,
  d: /\b(d|days?)\b/,
};

/** "InputGasRate" and "input_gas_rate2" as words that a pattern can find. */
const wordsOf = (text) =>
  (text.replace(/([a-z])([A-Z])/g, "$1 $2").toLowerCase().match(/[a-z]+|\d+/g) ?? []).join(" ");

const withoutUnits = (heading) => heading.replace(/\(.*?\)|\[.*?\]/g, " ");

/** The name of a series from this heading or tag: "Heater 1 (%)" gives Heater_1. Empty if it has no Latin letters. */
export function identifier(heading) {
  const words = withoutUnits(heading).replaceAll("ß", "ss").normalize("NFKD").replace(/\p{M}/gu, "").match(/[A-Za-z0-9]+/g) ?? [];
  return words.join("_").replace(/^\d/, "x$&").slice(0, 40);
}

const isCounter = ({ heading }) => COUNTER.test(heading);
// A capital T is more often a temperature.
const isCalledTime = ({ heading }) => TIME.test(wordsOf(withoutUnits(heading))) || /^\s*t(_[a-z]{1,3})?\s*$/.test(withoutUnits(heading));
const numbersIn = ({ columns, rows }, column) => rows.map((row) => Number(row[columns.indexOf(column)].replace(",", ".")));
const stepsOf = (numbers) => numbers.slice(1).map((number, k) => number - numbers[k]);

/** The columns that make up the time; none if the table seems to have no time. */
export function guessTimes(preview) {
  const { columns } = preview;
  const cellsMatch = (column, pattern) => preview.rows.some((row) => pattern.test(row[columns.indexOf(column)]));
  // 07.00.00 and 080000 can be a date and a number, so beside a date it is the heading that shows them to be clocks.
  const clock = columns.find((column) => column.kind === "clock" || (CLOCK.test(wordsOf(column.heading)) && cellsMatch(column, /^(\d\d?\.\d\d\.\d\d|\d{3,6})$/)));
  const date = columns.find((column) => column.kind === "date" && column !== clock);
  if (date) return clock && !cellsMatch(date, /\d[:T]\d|\s\d\d?\.\d\d/) ? [date, clock] : [date];
  const year = columns.findIndex(({ heading }) => PARTS[0].test(wordsOf(heading)));
  const parts = year < 0 ? 0 : [...PARTS, /$./].findIndex((pattern, k) => !pattern.test(wordsOf(columns[year + k]?.heading ?? "")));
  if (parts > 1) return columns.slice(year, year + parts);
  const numeric = columns.filter(({ kind }) => kind === "number");
  const steps = (column) => stepsOf(numbersIn(preview, column));
  const turns = (all) => all.some((step) => step < 0) && all.some((step) => step > 0);
  const named = numeric.find((column) => isCalledTime(column) && !turns(steps(column)));
  const isEven = (all) => all.every((step) => step > 0 && Math.abs(step / all[0] - 1) < 0.2);
  const leading = numeric.length > 2 && !isCounter(numeric[0]) && isEven(steps(numeric[0])) && numeric[0];
  return [named ?? clock ?? columns.find(isCalledTime) ?? leading].filter(Boolean);
}

/** The unit that a time column's heading gives, if any. */
export const unitIn = (heading) => Object.keys(TIME_UNITS).find((unit) => TIME_UNITS[unit].test(wordsOf(heading)));

/** The series that a table offers besides its `times`: each one's `title`, its `columns`, and whether it begins `steady`. */
export function seriesIn(preview, times) {
  const others = preview.columns.filter(({ name }) => name !== preview.options.run_column);
  const numeric = others.filter((column) => column.kind === "number" && !times.includes(column.name) && !isCounter(column) && !isCalledTime(column));
  const tags = others.find(({ texts }) => texts?.length > 1);
  const value = numeric.length === 1 ? numeric[0] : numeric.find(({ heading }) => /^(value|reading)$/i.test(heading));
  if (tags && value) {
    return tags.texts.map((tag) => ({ title: tag, columns: { table: preview.name, values: [value.name], where: { [tags.name]: tag } } }));
  }
  return numeric.map((column) => ({
    title: column.heading,
    columns: { table: preview.name, values: [column.name] },
    steady: stepsOf(numbersIn(preview, column)).every((step) => step === 0),
  }));
}

/** How much a series looks like an input (above zero) or an output (below). */
function leaning({ title, steady }) {
  const words = wordsOf(withoutUnits(title));
  return SET_POINT.test(words) ? 0.25 : INPUT.test(words) ? 2 : OUTPUT.test(words) ? -2 : steady ? 1 : 0;
}

/** The likeliest of the `offered` series for a job's `group`. With nothing to go by, inputs stand first and outputs last. */
export function likeliest(offered, group) {
  if (group === "inputs") return offered.toSorted((a, b) => leaning(b) - leaning(a))[0];
  return offered.find((series) => leaning(series) < 0) ?? offered.toSorted((a, b) => leaning(b) - leaning(a)).at(-1);
}
