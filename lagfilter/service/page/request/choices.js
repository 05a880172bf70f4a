// What the user has chosen in the form, and the job that it stands for.

import { asDescription, titleOf } from "../format.js";
import { guessTimes, identifier, likeliest, seriesIn, unitIn } from "../tables/guess.js";
import { columnNamed, labelOf } from "../tables/pickers.js";
import { listOf } from "../values.js";

const isPlain = (times) => times.length === 1 && times[0]?.kind === "number";

export class Choices {
  /** The tables, as `preview` gives them. */
  previews = [];
  /** For each file's name, its `times`, or the interval `every`. */
  clocks = new Map();
  /** Each has a `group`, `channels` and `columns`, and in a check the `name` that the model gives it. */
  series = [];
  /** The job's `identify` object. */
  identify = {};
  description;
  #layout;
  #matchedByName = false;

  /** `checked` is the job whose model is to be checked, as `loadFindings` gives it; without it, a model is to be found. */
  constructor(checked = null) {
    this.checked = checked;
  }

  previewOf = ({ table }) => this.previews.find(({ name }) => name === table) ?? this.previews[0];

  /** The tables that some series uses. */
  used = () => this.previews.filter((preview) => this.series.some(({ columns }) => this.previewOf(columns) === preview));

  timeColumns = (preview) => listOf(this.clocks.get(preview.name).times).map((name) => columnNamed(preview, name));

  /** The unit that the heading of a time column of numbers gives. */
  headingUnit() {
    const numeric = this.used().map(this.timeColumns).filter(isPlain);
    return numeric.map(([{ heading }]) => unitIn(heading)).find(Boolean);
  }

  /** Take new previews. The choices stand if the columns are as before and none of theirs has become the run column, and otherwise are guessed afresh. */
  setPreviews(previews) {
    const layout = JSON.stringify(previews.map(({ name, columns }) => [name, columns.map((column) => [column.name, column.kind])]));
    // A mistyped option leaves a table without columns until it is mended.
    const isMishap = previews.some(({ faults }) => faults.length) && previews.length === this.previews.length &&
      previews.every(({ file }, k) => file === this.previews[k].file);
    const isUpset = previews.some((preview, k) => preview.options.run_column !== this.previews[k]?.options.run_column && this.#usesRunColumn(preview));
    this.previews = previews;
    if ((layout === this.#layout && !isUpset) || isMishap) return;
    this.#layout = layout;
    const every = this.checked?.signals.every ?? undefined;
    this.clocks = new Map(previews.map((preview) => [preview.name, { times: guessTimes(preview).map(({ name }) => name), every }]));
    this.series = this.checked ? seriesToCheck(this.checked.signals) : ["inputs", "observations"].map((group) => ({ group, channels: 1 }));
    for (const series of this.series) series.columns = this.#unused().find((offer) => this.#nameFrom(offer.columns) === series.name)?.columns;
    this.#matchedByName = this.series.every(({ columns, channels }) => columns && channels === 1);
    for (const series of this.series) series.columns ??= this.#guess(series.group);
    [this.identify, this.description] = [{}, undefined];
    this.guessUnit();
  }

  #usesRunColumn({ name, options: { run_column: column } }) {
    const own = this.series.map(({ columns }) => columns).filter((columns) => this.previewOf(columns).name === name);
    return own.some(({ values, where = {} }) => listOf(values).includes(column) || Object.hasOwn(where, column));
  }

  /** Take the unit of time from the headings. An interval is in seconds until the user says otherwise. */
  guessUnit() {
    this.identify.time_unit = this.headingUnit() ?? (this.hasInterval() ? "s" : undefined);
  }

  hasInterval = () => this.used().some((preview) => !this.timeColumns(preview).length);

  /** Whether the times are plain numbers, which a unit only names, and does not convert. */
  hasPlainTimes = () => this.used().some((preview) => isPlain(this.timeColumns(preview)) && !preview.options.epoch_unit);

  /** Whether a check can go ahead unseen: the columns are named as the model's series, and count time as it does. */
  isCertain() {
    const unit = this.checked.signals.time_unit;
    const agrees = (times) => !times.length || (isPlain(times) ? (unitIn(times[0].heading) ?? null) === unit : unit);
    return this.#matchedByName && this.used().map(this.timeColumns).every(agrees);
  }

  addInput() {
    this.series.splice(-1, 0, { group: "inputs", channels: 1, columns: this.#guess("inputs") });
  }

  #unused() {
    const taken = this.series.map(({ columns }) => JSON.stringify(columns));
    const offered = this.previews.flatMap((preview) => seriesIn(preview, listOf(this.clocks.get(preview.name).times)));
    return offered.filter(({ columns }) => !taken.includes(JSON.stringify(columns)));
  }

  #guess = (group) => likeliest(this.#unused(), group)?.columns ?? {};

  /** A series' tag in a long table, and otherwise its column's label. */
  #titleOf(columns) {
    const preview = this.previewOf(columns);
    const column = columnNamed(preview, columns.values?.[0]);
    const [[key, tag] = []] = Object.entries(columns.where ?? {});
    // Series that share a condition, such as a good quality, are told apart by their columns.
    const isTag = key && seriesIn(preview, listOf(this.clocks.get(preview.name).times)).some((offer) => offer.columns.where);
    return isTag ? String(tag) : column ? labelOf(column) : "";
  }

  #nameFrom(columns) {
    const position = columnNamed(this.previewOf(columns), columns.values?.[0])?.position;
    return identifier(this.#titleOf(columns)) || `Column_${position ?? 0}`;
  }

  /** Each series' name in the job, in the order of `series`. */
  names() {
    const names = [];
    for (const series of this.series) {
      let name = series.name ?? this.#nameFrom(series.columns);
      while (!series.name && names.includes(name)) name += "_2";
      names.push(name);
    }
    return names;
  }

  defaultDescription() {
    if (this.checked) return asDescription(`Check of ${titleOf(this.checked.job)}`);
    const titles = this.series.map(({ columns }) => this.#titleOf(columns));
    return asDescription(`${titles.slice(0, -1).join(", ")} → ${titles.at(-1)}`);
  }

  /** The job, without the fields that are undefined. */
  job() {
    const used = this.used();
    const names = this.names();
    const groups = { inputs: [], observations: [] };
    this.series.forEach(({ group, columns }, k) => {
      const { name: file } = this.previewOf(columns);
      const { times, every } = this.clocks.get(file);
      const timed = listOf(times).length > 0;
      groups[group].push([names[k], {
        columns: { ...columns, table: used.length > 1 ? file : undefined, times: timed ? times : undefined },
        every: timed ? undefined : every,
        before: this.checked && group === "inputs" ? "first" : undefined,
      }]);
    });
    const table = used.length > 1 ? Object.fromEntries(used.map(({ name, options }) => [name, options])) : used[0].options;
    const task = this.checked
      ? { task: "filter", model: this.checked.modelElsewhere, output: { free_run: true } }
      : { task: "identify", identify: this.identify };
    const job = { description: this.description ?? this.defaultDescription(), ...task, table };
    const series = { inputs: Object.fromEntries(groups.inputs), observations: Object.fromEntries(groups.observations) };
    return JSON.parse(JSON.stringify({ ...job, ...series }));
  }
}

/** The series that a checked job had, which the new files must supply. */
const seriesToCheck = (signals) =>
  Object.entries({ inputs: signals.inputs, observations: signals.sensors }).flatMap(([group, all]) =>
    Object.entries(all).map(([name, channels]) => ({ group, name, channels: channels.length })),
  );
