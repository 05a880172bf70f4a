// A job as text that is pleasant to edit, in JSON or YAML.

import { isObject } from "./values.js";

const WIDTH = 66;

/** JSON with indents, but with short objects and arrays of data on one line. */
export function asJson(value, indent = "") {
  const deeper = `${indent}  `;
  const list = Array.isArray(value);
  if (!list && !isObject(value)) return JSON.stringify(value);
  const items = list
    ? value.map((item) => asJson(item, deeper))
    : Object.entries(value).map(([name, item]) => `${JSON.stringify(name)}: ${asJson(item, deeper)}`);
  const [open, close] = list ? "[]" : "{}";
  const flat = open + items.join(", ") + close;
  if (list ? !value.some(isObject) : indent && flat.length + 2 * indent.length <= WIDTH) return flat;
  return `${open}\n${deeper}${items.join(`,\n${deeper}`)}\n${indent}${close}`;
}

/** A value on one line of YAML. Text is quoted unless it could be nothing else. */
function inline(value) {
  if (Array.isArray(value)) return `[${value.map(inline).join(", ")}]`;
  if (isObject(value)) return `{${Object.entries(value).map(([name, item]) => `${inline(name)}: ${inline(item)}`).join(", ")}}`;
  const isPlain = typeof value === "string" && /^[A-Za-z_]([\w ()*/+.%-]*[\w)])?$/.test(value) && !/^(null|true|false)$/i.test(value);
  return isPlain ? value : JSON.stringify(value);
}

/** An object's fields as lines of YAML. */
export function asYaml(object, indent = "") {
  const lines = Object.entries(object).map(([name, value]) => {
    const start = `${indent}${inline(name)}:`;
    if (isObject(value) && Object.keys(value).length) return `${start}\n${asYaml(value, `${indent}  `)}`;
    if (!Array.isArray(value) || !value.some(isObject)) return `${start} ${inline(value)}`;
    return [start, ...value.map((item) => `${indent}  - ${inline(item)}`)].join("\n");
  });
  return lines.join("\n");
}

/**
 * YAML `text` that stood for `before`, changed to stand for `after`. Only the outermost fields that differ are written
 * again, so comments elsewhere stay. `lines` gives each field's line, from 1, by its pointer.
 */
export function patchYaml(text, lines, before, after) {
  const rows = text.trimEnd().split("\n");
  const starts = Object.keys(before).map((name) => [name, lines[`/${name}`] - 1]).filter(([, start]) => start >= 0);
  const indent = rows[starts[0]?.[1]]?.match(/^ */)[0] ?? "";
  const written = (name) => (name in after ? [asYaml({ [name]: after[name] }, indent)] : []);
  const added = Object.keys(after).filter((name) => !(name in before)).flatMap(written);
  let end = rows.length;
  for (const [name, start] of starts.toSorted((a, b) => b[1] - a[1])) {
    while (/^\s*(#|$)/.test(rows[end - 1])) end--;
    if (JSON.stringify(before[name]) !== JSON.stringify(after[name])) rows.splice(start, end - start, ...written(name));
    end = start;
  }
  return `${[...rows, ...added].join("\n")}\n`;
}
