// Sends a job, and moves the page to it.

import { post } from "../api.js";

/** The ids of the jobs that this page has sent since it was loaded. */
export const sentHere = new Set();

/** Post a job's text with its tables. Returns the faults for which it was refused, or none. */
export async function submit(text, files) {
  try {
    const { id } = await post("v1/jobs", text, files);
    sentHere.add(id);
    location.hash = id;
    return [];
  } catch (error) {
    if (error.status !== 422) throw error;
    return error.errors;
  }
}
