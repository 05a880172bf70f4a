// A job's status as a label.

import { element } from "../dom.js";

/** That a job succeeded says nothing of its model, so it is only called finished, and green is kept for the verdict. */
export function badge(status) {
  const node = element("span", {}, status === "succeeded" ? "finished" : status);
  node.dataset.status = status;
  return node;
}
