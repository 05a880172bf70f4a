// The tables at hand: the user's own, and the one that came with an example.

import { post } from "../api.js";
import { $, guarded, notify, onFiles } from "../dom.js";

/** The user's files. */
export let own = [];
/** The table of the example in the editor, or null. It never displaces the user's. */
export let borrowed = null;

let listener = () => {};
const previews = new WeakMap();

/** Call `action` whenever the user adds or removes a table. */
export const onChange = (action) => (listener = action);

/** Set the example's table. */
export const borrow = (file) => (borrowed = file);

/** Make these the user's files. */
export function setOwn(files) {
  own = files.filter((file, k) => files.findLastIndex(({ name }) => name === file.name) === k);
  $("drop").classList.toggle("filled", own.length > 0);
  $("add-table").hidden = !own.length;
}

/** Put a file away. */
export function remove(file) {
  if (file === borrowed) borrowed = null;
  setOwn(own.filter((other) => other !== file));
  return listener();
}

/** Take the files that the user chose, in place of all others. */
export function receive(files) {
  notify(null);
  borrowed = null;
  setOwn(files);
  return listener();
}

/** A file's `name`, `columns` and first `rows`, read with these `options`; or the `faults` for which it cannot be. */
export async function preview(file, options) {
  const asked = JSON.stringify(options);
  if (!previews.has(file)) previews.set(file, new Map());
  const known = previews.get(file);
  if (!known.has(asked)) known.set(asked, post("page/preview", asked, [file]));
  const found = await known.get(asked).catch((error) => {
    if (error.status === 422) return { faults: error.errors };
    known.delete(asked);
    throw error;
  });
  return { file, name: file.name, options, columns: [], rows: [], faults: [], ...found };
}

onFiles($("file"), receive);
onFiles($("another-file"), (files) => receive([...own, ...files]));
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") guarded(receive)([...event.dataTransfer.files]);
  });
}
