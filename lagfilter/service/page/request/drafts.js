// Keeps what the user wrote: across a reload, and when an example or an earlier job takes its place.

import { $ } from "../dom.js";
import * as editor from "./editor.js";

const saved = JSON.parse(sessionStorage.getItem("drafts")) ?? { text: "", loaded: "", aside: [] };
/** The text that the page last put in the editor. Any other is the user's. */
let { loaded } = saved;
const { aside } = saved;

/** Whether the editor holds anything that the user wrote. */
export const isEdited = () => editor.text() !== loaded && editor.text().trim() !== "";

function show(text) {
  editor.setText(text);
  $("set-aside").hidden = !aside.length;
}

/** Put text in the editor, and set the user's edits aside. */
export function load(text) {
  if (isEdited()) aside.push(editor.text());
  show((loaded = text));
}

/** Bring back the edits that were set aside last. Any in the editor go to the back of the queue. */
export function bringBack() {
  if (isEdited()) aside.unshift(editor.text());
  loaded = "";
  show(aside.pop());
}

show(saved.text);
addEventListener("pagehide", () => sessionStorage.setItem("drafts", JSON.stringify({ text: editor.text(), loaded, aside })));
