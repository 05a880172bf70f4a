// The pane in which a job is written: loading one, running it, and copying it as a command.

import { call, isYaml, json } from "../api.js";
import { asCurl } from "../curl.js";
import { $, guarded, oneAtATime } from "../dom.js";
import { showBesideFields } from "../fields.js";
import { asJson, asYaml } from "../notation.js";
import * as files from "../tables/files.js";
import * as choosers from "./choosers.js";
import * as drafts from "./drafts.js";
import * as editor from "./editor.js";
import { withArrays } from "./stored.js";
import { submit } from "./submit.js";

const examples = json("page/examples");
let typing;

/** Put a job in the editor, with the table and the name of its example if it is one. The user's edits and tables are kept. */
export function load(job, table = null, example = "") {
  drafts.load(example ? asJson(job) : `${asYaml(job)}\n`);
  files.borrow(table);
  $("example").value = example;
  return choosers.refresh();
}

/** The table of the example with this name, or null if it has none. */
export async function exampleTable(name) {
  const { table } = (await examples).find((example) => example.name === name);
  return table ? new File([await (await call(`page/examples/${table}`)).blob()], table) : null;
}

/** Put an example in the editor. */
export async function loadExample(name) {
  const [job, table] = await Promise.all([json(`page/examples/${name}`), exampleTable(name)]);
  await load(job, table, name);
}

async function request() {
  await choosers.settled();
  const written = await editor.read();
  return { text: await withArrays(written), sent: choosers.filesFor(written.job), lines: written.lines };
}

async function run() {
  const { text, sent, lines } = await request();
  clearTimeout(typing);
  await choosers.refresh();
  editor.showFaults(showBesideFields($("choosers"), await submit(text, sent), sent), lines);
}

async function convert() {
  const { text, job } = await editor.readValid();
  const converted = isYaml(text) ? asJson(job) : `${asYaml(job)}\n`;
  const losesComments = isYaml(text) && text.includes("#");
  if (drafts.isEdited() && !losesComments) editor.setText(converted);
  else drafts.load(converted);
}

async function copyAsCurl() {
  const { text, sent } = await request();
  Object.assign($("curl"), { value: asCurl("v1/jobs", text, sent), hidden: false });
  $("curl").select();
  $("curl").scrollTo(0, 0);
  $("curl").scrollIntoView({ block: "nearest" });
  // Browsers give the clipboard only to HTTPS and localhost.
  const copied = await navigator.clipboard?.writeText($("curl").value).then(() => true, () => false);
  $("copied").textContent = copied ? "Copied." : "Selected below: copy it.";
}

editor.onChange(() => {
  $("curl").hidden = true;
  $("copied").textContent = "";
});
$("example").onchange = guarded(() => $("example").value && loadExample($("example").value));
$("run").onclick = oneAtATime(run);
$("convert").onclick = oneAtATime(convert);
$("copy").onclick = oneAtATime(copyAsCurl);
$("bring-back").onclick = guarded(() => {
  drafts.bringBack();
  if (files.own.length) files.borrow(null);
  $("example").value = "";
  return choosers.refresh();
});
$("job").onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) $("run").click();
};
$("job").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(guarded(choosers.refresh), 300);
});
guarded(async () => $("example").append(new Option("", ""), ...(await examples).map(({ name }) => new Option(name))))();
