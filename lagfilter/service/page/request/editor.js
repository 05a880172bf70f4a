// The job's text, in JSON or YAML, and its faults shown at the lines that they point to.

import { isYaml, post } from "../api.js";
import { $, element } from "../dom.js";
import { isWithin, pointerTo } from "../fields.js";
import { asJson, patchYaml } from "../notation.js";
import { isObject } from "../values.js";

const area = $("job");
let lastYaml = {};
let listener = () => {};

/** The text in the editor. */
export const text = () => area.value;

/** Call `action` whenever the text changes, by the user's hand or the page's. */
export const onChange = (action) => (listener = action);

/** Replace the text, and clear the faults shown. */
export function setText(value) {
  area.value = value;
  edited();
}

/** The `text`, the `job` that it stands for or null, and the `lines` of its fields by pointer. The service reads YAML. */
export async function read() {
  const source = area.value;
  if (!isYaml(source)) return { text: source, ...readJson(source) };
  if (lastYaml.text === source) return lastYaml;
  const found = await post("page/yaml", source).catch((error) => {
    if (error.status !== 422) throw error;
    return { lines: {} };
  });
  return (lastYaml = { text: source, job: isObject(found.document) ? found.document : null, lines: found.lines });
}

/** As `read`, but throws if the text stands for no job. */
export async function readValid() {
  const written = await read();
  if (!written.job) throw new Error("The job cannot be read. Press Run to see where, and mend that first.");
  return written;
}

function readJson(source) {
  let job;
  try {
    job = JSON.parse(source);
  } catch {
    return { job: null, lines: {} };
  }
  const [path, lines] = [[], {}];
  let line = 1;
  for (const [word, name, isName] of source.matchAll(/("(?:[^"\\]|\\.)*")([ \t]*:)?|[{}[\],\n]|[^\s{}[\],:"]+/g)) {
    const inList = typeof path.at(-1) === "number";
    if (word === "\n") line++;
    else if (word === "}" || word === "]") path.pop();
    else if (word === "," && inList) path[path.length - 1]++;
    else if (isName) path[path.length - 1] = JSON.parse(name);
    if (isName || (inList && !",]}\n".includes(word))) lines[pointerTo(...path)] = line;
    if (word === "{" || word === "[") path.push(word === "[" ? 0 : "");
  }
  return { job, lines };
}

/** Let `edit` change the job, and write the change into the text. */
export async function change(edit) {
  const { text: source, job, lines } = await readValid();
  if (source !== area.value) return change(edit);
  const copy = structuredClone(job);
  edit(copy);
  const after = JSON.parse(JSON.stringify(copy)); // drops what is undefined
  if (JSON.stringify(after) !== JSON.stringify(job)) setText(isYaml(source) ? patchYaml(source, lines, job, after) : asJson(after));
}

/** The text area grows to fit and its frame scrolls, so that highlights move with their lines. */
function edited() {
  const lines = area.value.split("\n");
  area.rows = lines.length;
  area.cols = lines.reduce((most, line) => Math.max(most, line.length), 0) + 2;
  $("convert").textContent = isYaml(area.value) ? "Show as JSON" : "Show as YAML";
  showFaults([]);
  listener();
}
area.addEventListener("input", edited);
$("editor").addEventListener("click", (event) => event.target === $("editor") && area.focus());

/** The line of the field that a fault points to, or of its nearest parent if it is missing. */
function lineOf({ pointer, detail }, lines) {
  const syntax = !pointer && detail.match(/at line (\d+), column \d+/);
  if (syntax) return Number(syntax[1]);
  const parents = Object.keys(lines).filter((parent) => isWithin(pointer, parent));
  return lines[parents.sort((a, b) => b.length - a.length)[0]] ?? 1;
}

/** List the faults, highlight their `lines`, and scroll to the first. */
export function showFaults(faults, lines) {
  const placed = faults.slice(0, 20).map((fault) => {
    const line = lineOf(fault, lines);
    const offset = area.value.split("\n", line - 1).reduce((sum, above) => sum + above.length + 1, 0);
    const highlight = element("div", {}, element("span", {}, fault.detail));
    highlight.style.top = `calc(${line - 1} * var(--line))`;
    const reveal = () => {
      area.setSelectionRange(offset, offset);
      area.focus({ preventScroll: true });
      $("highlights").append(highlight); // on top of any that it overlaps
      $("editor").scrollTo(0, highlight.offsetTop - 60);
    };
    const link = element("button", { onclick: reveal }, fault.pointer ? `Line ${line}, ${fault.pointer}` : `Line ${line}`);
    return { highlight, reveal, entry: element("li", { className: "fault" }, link, " ", fault.detail) };
  });
  $("highlights").replaceChildren(...placed.map(({ highlight }) => highlight));
  $("faults").replaceChildren(...placed.map(({ entry }) => entry));
  placed[0]?.reveal();
}
