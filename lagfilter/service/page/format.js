// Numbers, times and jobs in words.

/** A number as text, rounded to `count` significant digits. */
export const digits = (number, count = 4) => String(Number(number.toPrecision(count))).replace(/^-/, "−");

/** A whole number with its thousands marked. */
export const count = (number) => number.toLocaleString("en");

/** A percentage that is never rounded up to 100. */
export const percent = (number) => `${digits(number > 99.9 && number < 100 ? 99.9 : number, 3)}%`;

/** An estimate's value, with three digits, or more if its standard error warrants them. */
export function value({ value: number, std_error: error }) {
  const warranted = error && number ? Math.floor(Math.log10(Math.abs(number))) - Math.floor(Math.log10(error)) + 1 : 4;
  return digits(number, Math.min(10, Math.max(3, warranted)));
}

/** An estimate as "value ± standard error". */
export const estimate = (found) => value(found) + (found.std_error ? ` ± ${digits(found.std_error, 2)}` : "");

/** A stamp of the service's, in the reader's own zone. */
export const when = (stamp) => new Date(stamp).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

/** What to call a job. */
export const titleOf = (job) => job.description || `Job ${job.id.slice(0, 8)}`;

/** What to call a live stream. */
export const streamTitle = (id) => `Live stream ${id.slice(0, 8)}`;

/** Text cut to the length that a job's `description` may have. */
export const asDescription = (text) => text.slice(0, 2000);

/** A job's files, task and date, on one line. */
export const originOf = (job) => [...job.files, job.task, when(job.created_at)].join(" · ");

/** The forms of process model. */
export const FORMS = {
  one_lag: "one lag",
  two_lags: "two lags",
  oscillating: "an oscillating pair of lags",
  two_lags_zero: "two lags and a zero",
  oscillating_zero: "an oscillating pair of lags and a zero",
  integrator: "an integrator",
  integrator_lag: "an integrator and a lag",
};

/** A form that was found, which may be `none`. */
export const formOf = (form) => FORMS[form] ?? "no response";

/** The models of what else moves the output. */
export const DISTURBANCES = { none: "none", first_order: "first order", second_order: "second order", drift: "drift" };

/** The units of time. */
export const UNITS = { ms: "milliseconds", s: "seconds", min: "minutes", h: "hours", d: "days" };
