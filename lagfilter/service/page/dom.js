// Users' text reaches the page only through `element` and textContent, so it is never read as HTML.

/** The element with this id. */
export const $ = (id) => document.getElementById(id);

/** A new element with these properties and children. Strings become text nodes. */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Show a message in the page's notice, or hide the notice if it is null. */
export function notify(message) {
  $("notice").textContent = message ?? "";
  $("notice").hidden = !message;
}

/** Wrap an event handler so that any error it throws is shown to the user. */
export function guarded(action) {
  return async (...args) => {
    try {
      await action(...args);
    } catch (error) {
      if (error.name === "AbortError") return;
      notify(error.message);
      if (error.status === 401) $("key-form").hidden = false;
    }
  };
}

/** A label for a job's status, which the style sheet colours. */
export function badge(status) {
  const node = element("span", {}, status);
  node.dataset.status = status;
  return node;
}

/** A number as text, rounded to `count` significant digits. */
export const digits = (number, count = 4) => String(Number(number.toPrecision(count)));

/** Whether a value is a JSON object: not null, and not an array. */
export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
