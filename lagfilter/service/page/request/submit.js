// Sends a job, and moves the page to it.

import { post } from "../api.js";

/** The id of the job that this page sent last. */
export let lastSent = null;

/** Post a job's text with its tables. Returns the faults for which it was refused, or none. */
export async function submit(text, files) {
  try {
    location.hash = lastSent = (await post("v1/jobs", text, files)).id;
    return [];
  } catch (error) {
    if (error.status !== 422) throw error;
    return error.errors;
  }
}
