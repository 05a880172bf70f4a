// Users' text reaches the page only through `element` and textContent, so it stays text.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function notify(message) {
  $("notice").textContent = message ?? "";
  $("notice").hidden = !message;
}

/** An event handler whose failure is shown to the user. */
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

export function badge(status) {
  const node = element("span", {}, status);
  node.dataset.status = status;
  return node;
}

export const digits = (number, count = 4) => String(Number(number.toPrecision(count)));

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
