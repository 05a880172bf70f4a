// Which series a job takes. The job may be half written, so any part of it can be of the wrong type.

import { entriesOf, isObject, listOf } from "./values.js";

/** The fields of a job that hold series. */
export const GROUPS = ["observations", "inputs"];

/** The series that the job has or its model can take, each with its number of channels. */
export function seriesOf(job) {
  const { model } = job;
  const rowsOf = (matrix) => (isObject(matrix) ? matrix.values?.[0] : matrix);
  const size = (list) => (Array.isArray(list) ? list.length : 1);
  const termsOf = (equation) => listOf(equation?.terms);
  const channelsOf = (sensor) => size(sensor?.equations ?? rowsOf(termsOf(sensor)[0]?.matrix));
  const sensors = entriesOf(model?.sensors);
  const terms = [model?.dynamics, ...sensors.map(([, sensor]) => sensor)].flatMap(termsOf);
  const declared = {
    observations: sensors.map(([name, sensor]) => [name, channelsOf(sensor)]),
    inputs: [
      ...listOf(model?.inputs).map((name) => [name, 1]),
      ...terms.filter((term) => term?.input).map((term) => [term.input, size(rowsOf(term.matrix)?.[0])]),
    ],
  };
  return GROUPS.flatMap((group) => {
    const given = entriesOf(job[group]).map(([name, series]) => [name, size(series?.columns?.values ?? series?.values?.[0])]);
    const others = given.filter(([name]) => !declared[group].some(([known]) => known === name));
    return [...new Map([...declared[group], ...others])].map(([name, channels]) => ({ group, name, channels }));
  });
}
