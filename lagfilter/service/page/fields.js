// Labelled controls, and the service's faults shown beside the controls that they point to.

import { element, faultMessage, guarded } from "./dom.js";

/** The JSON pointer made of these field names and indices. */
export const pointerTo = (...parts) =>
  parts.map((part) => `/${String(part).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");

/** Whether `pointer` is `parent`, or points inside it. */
export const isWithin = (pointer, parent) => `${pointer}/`.startsWith(`${parent}/`);

/** A list to choose from. Each entry is a value of any type and its label; `set` gets the value. */
export function select(entries, chosen, set) {
  const options = entries.map(([value, label]) => new Option(label, label, false, value === chosen));
  const control = element("select", {}, ...options);
  control.onchange = guarded(() => set(entries[control.selectedIndex][0]));
  return control;
}

/** A box for text or a number. `set` gets undefined if it is emptied. */
export function box(type, value, set, properties = {}) {
  const control = element("input", { type, step: "any", value: value ?? "", ...properties });
  control.onchange = guarded(() => set(control.value === "" ? undefined : type === "number" ? Number(control.value) : control.value));
  return control;
}

/** A control with its label. It shows the faults at or inside any of the `pointers`. */
export function field(label, control, ...pointers) {
  Object.assign(control, { pointers, ariaLabel: label });
  return element("label", {}, label, control);
}

/** Fields side by side, as many as fit. */
export const fields = (...children) => element("div", { className: "fields" }, ...children);

const controlsIn = (root) => [...root.querySelectorAll("input, select")];

/** Replace the children of `root`, keeping the focus, and the folds that are open. */
export function redraw(root, ...children) {
  const focused = controlsIn(root).indexOf(document.activeElement);
  const open = [...root.querySelectorAll("details")].map((fold) => fold.open);
  root.replaceChildren(...children);
  const folds = root.querySelectorAll("details");
  if (folds.length === open.length) folds.forEach((fold, k) => (fold.open ||= open[k]));
  controlsIn(root)[focused]?.focus({ preventScroll: true });
}

function unfold(control) {
  for (let fold = control.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
}

/** Show each fault beside its control in `root`, and return those that have none. `files` are those that were sent. */
export function showBesideFields(root, faults, files) {
  const controls = controlsIn(root);
  const controlAt = (pointer) => controls.find(({ pointers }) => pointers?.some((own) => isWithin(pointer, own)));
  controls.forEach((control) => control.removeAttribute("aria-invalid"));
  root.querySelectorAll(".fields .fault").forEach((message) => message.remove());
  const unplaced = faults.filter(({ pointer, detail }) => {
    // A file's options stand under its name, which the service leaves out if there is only one file.
    const file = files.find(({ name }) => detail.startsWith(`${name}: `)) ?? files[0];
    const optionAt = (name) => file && controlAt(pointerTo("table", file.name, name));
    const remedies = [...detail.matchAll(/\btable\.(\w+)/g)].map(([, name]) => optionAt(name)).filter(Boolean);
    const control = controlAt(pointer) ?? optionAt(pointer.match(/^\/table\/(\w+)/)?.[1]) ?? remedies[0];
    if (!control) return true;
    [control, ...remedies].forEach(unfold);
    control.setAttribute("aria-invalid", "true");
    const shown = [...root.querySelectorAll(".fields .fault")].some((message) => message.textContent === detail);
    if (!shown) control.closest("label").after(faultMessage(detail));
    return false;
  });
  root.querySelector(".fields .fault")?.scrollIntoView({ block: "center" });
  return unplaced;
}
