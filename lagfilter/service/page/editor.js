// The job's text, and its faults shown at the lines that they point to.

import { $, element, isObject } from "./dom.js";

const WIDTH = 66;
const area = $("job");

/** The text in the editor. */
export const text = () => area.value;

/** Replace the text, and clear the faults shown. */
export function setText(value) {
  area.value = value;
  edited();
}

/** Replace the text with this job, formatted. */
export const setJob = (job) => setText(layOut(job, ""));

/** The job, or null while the text is not a JSON object. */
export function job() {
  try {
    const parsed = JSON.parse(area.value);
    return isObject(parsed) ? parsed : null;
  } catch {
    return null;
  }
}

/** Format JSON with indents, but keep short objects and arrays of data on one line. */
function layOut(value, indent) {
  const deeper = `${indent}  `;
  const list = Array.isArray(value);
  if (!list && !isObject(value)) return JSON.stringify(value);
  const items = list
    ? value.map((item) => layOut(item, deeper))
    : Object.entries(value).map(([name, item]) => `${JSON.stringify(name)}: ${layOut(item, deeper)}`);
  const [open, close] = list ? "[]" : "{}";
  const flat = open + items.join(", ") + close;
  if (list ? !value.some(isObject) : indent && flat.length + 2 * indent.length <= WIDTH) return flat;
  return `${open}\n${deeper}${items.join(`,\n${deeper}`)}\n${indent}${close}`;
}

/** The text area grows to fit and its frame scrolls, so that highlights move with their lines. */
function edited() {
  const lines = area.value.split("\n");
  area.rows = lines.length;
  area.cols = lines.reduce((most, line) => Math.max(most, line.length), 0) + 2;
  showFaults([]);
}
area.addEventListener("input", edited);
$("editor").addEventListener("click", (event) => event.target === $("editor") && area.focus());

/** The JSON pointer made of these field names and indices. */
export const pointerTo = (...parts) =>
  parts.map((part) => `/${String(part).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");

/** The offset in the text of the field that a fault points to, or of its nearest parent if it is missing. */
function locate({ pointer, detail }) {
  const syntax = !pointer && detail.match(/JSON at line (\d+), column (\d+)/);
  if (syntax) {
    const above = area.value.split("\n", syntax[1] - 1);
    return above.reduce((sum, line) => sum + line.length + 1, syntax[2] - 1);
  }
  const path = [];
  let best = { length: 0, offset: 0 };
  for (const token of area.value.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[{}[\],]|[^\s{}[\],:"]+/g)) {
    const [word, name, isName] = token;
    const inList = typeof path.at(-1) === "number";
    if (word === "}" || word === "]") path.pop();
    else if (word === "," && inList) path[path.length - 1]++;
    else if (isName) path[path.length - 1] = JSON.parse(name);
    if (isName || (inList && !",]}".includes(word))) {
      const here = pointerTo(...path);
      const leads = `${pointer}/`.startsWith(`${here}/`);
      if (leads && here.length > best.length) best = { length: here.length, offset: token.index };
    }
    if (word === "{" || word === "[") path.push(word === "[" ? 0 : "");
  }
  return best.offset;
}

/** List the faults, highlight their lines, and scroll to the first. */
export function showFaults(faults) {
  const placed = faults.slice(0, 20).map((fault) => {
    const offset = fault.pointer && !job() ? 0 : locate(fault);
    const line = area.value.slice(0, offset).split("\n").length;
    const highlight = element("div", {}, element("span", {}, fault.detail));
    highlight.style.top = `calc(${line - 1} * var(--line))`;
    const reveal = () => {
      area.setSelectionRange(offset, offset);
      area.focus({ preventScroll: true });
      $("highlights").append(highlight); // on top of any that it overlaps
      $("editor").scrollTo(0, highlight.offsetTop - 60);
    };
    const link = element("button", { onclick: reveal }, fault.pointer ? `Line ${line}, ${fault.pointer}` : `Line ${line}`);
    return { highlight, reveal, entry: element("li", {}, link, " ", fault.detail) };
  });
  $("highlights").replaceChildren(...placed.map(({ highlight }) => highlight));
  $("faults").replaceChildren(...placed.map(({ entry }) => entry));
  placed[0]?.reveal();
}
