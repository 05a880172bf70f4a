// Starts the page. The address's fragment names what is on display, so Back, reload and links work.

import { key } from "./api.js";
import { $, guarded, notify } from "./dom.js";
import { refreshLists } from "./lists.js";
import * as panes from "./request/panes.js";
import * as comparison from "./result/comparison.js";
import * as job from "./result/job.js";
import * as stream from "./result/stream.js";

/** For each section's id, the fragments that it shows, and how. */
const VIEWS = {
  result: [/^#([0-9a-f]{32})$/, ([id], signal) => job.show(id, signal, guarded(refreshLists))],
  comparison: [/^#([0-9a-f]{32})\/([0-9a-f]{32})$/, comparison.show],
  stream: [/^#stream\/([0-9a-f]{32})$/, ([id], signal) => stream.show(id, signal)],
};
let leave = new AbortController();

async function showCurrent() {
  leave.abort();
  leave = new AbortController();
  const [name = "", [pattern, show] = []] = Object.entries(VIEWS).find(([, [own]]) => own.test(location.hash)) ?? [];
  for (const id of Object.keys(VIEWS)) $(id).hidden = id !== name;
  document.body.dataset.view = name;
  scrollTo(0, 0);
  await Promise.all([refreshLists(), show?.(location.hash.match(pattern).slice(1), leave.signal)]);
}

const start = guarded(() => Promise.all([panes.refresh(), showCurrent()]));

$("key-form").hidden = !key.get();
$("key").value = key.get();
$("key-form").onsubmit = (event) => {
  event.preventDefault();
  key.set($("key").value);
  notify(null);
  start();
};
addEventListener("hashchange", () => {
  notify(null);
  guarded(showCurrent)();
});
start();
