// The two ways to make a job, the form and the editor, and the moves between them.

import { $, guarded, oneAtATime } from "../dom.js";
import * as files from "../tables/files.js";
import * as choosers from "./choosers.js";
import * as drafts from "./drafts.js";
import * as editor from "./editor.js";
import * as form from "./form.js";
import { storedRequest } from "./stored.js";
import { lastSent } from "./submit.js";
import * as written from "./written.js";

const MOST_ROWS_UNASKED = 100_000;
let pane = "form";

function choose(name) {
  pane = name;
  for (const button of $("panes").children) button.ariaPressed = button.value === name;
  $("request").dataset.pane = name;
}

/** Draw the pane in view for the tables at hand. */
export const refresh = () => (pane === "form" ? form.refresh() : choosers.refresh());

/** Put a job in the editor, and show it. */
export function edit(job) {
  choose("written");
  return written.load(job);
}

/** Put an earlier job's request in the editor, unless it is so long that it must be asked for. A form in use stays in view. */
export async function accompany(job, signal) {
  if (job.id === lastSent || job.rows > MOST_ROWS_UNASKED) return;
  const before = editor.text();
  const request = await storedRequest(job.id, signal);
  if (editor.text() === before) await (pane === "form" && files.own.length ? written.load(request) : edit(request));
}

/** Check a job's model on other files. */
export function check(findings, chosen) {
  choose("form");
  return form.check(findings, chosen);
}

async function open(name) {
  const made = form.job();
  choose(name);
  if (name === "form" || editor.text().trim()) await refresh();
  else await (made ? written.load(made) : written.loadExample("dead-time"));
}

files.onChange(refresh);
for (const button of $("panes").children) button.onclick = guarded(() => open(button.value));
$("find").onclick = oneAtATime(form.run);
$("form-fields").onkeyup = (event) => event.key === "Enter" && event.target.required && $("find").click();
$("as-text").onclick = guarded(() => edit(form.job()));
$("try").onclick = guarded(async () => files.receive([await written.exampleTable("plant-log")]));
$("home").onclick = guarded(() => open("form"));
choose(drafts.isEdited() ? "written" : "form");
