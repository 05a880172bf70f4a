// Users' text reaches the page only through `element` and textContent, so it is never read as HTML.

/** The element with this id. */
export const $ = (id) => document.getElementById(id);

/** A new element with these properties and children. Strings become text nodes, and "" is no child. */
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

/** A handler for a button's click, which keeps the button disabled until `action` ends. */
export const oneAtATime = (action) =>
  guarded(async ({ currentTarget: button }) => {
    notify(null);
    button.disabled = true;
    try {
      await action();
    } finally {
      button.disabled = false;
    }
  });

/** A button that looks like a link, for a minor action. */
export const linkButton = (text, action) => element("button", { className: "link", onclick: guarded(action) }, text);

/** A line of secondary text. */
export const remark = (...children) => element("p", { className: "quiet" }, ...children);

/** A message about something that is wrong. */
export const faultMessage = (detail) => element("p", { className: "fault", role: "alert" }, detail);

/** Content that is folded away under a heading. */
export const fold = (heading, ...children) => element("details", {}, element("summary", {}, heading), ...children);

/** A table that scrolls sideways if it must. Cells are text or elements. */
export function table(headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = element("table", {}, row("th", headings), ...rows.map((cells) => row("td", cells)));
  return element("div", { className: "scrolls" }, body);
}

/** Have a file input call `action` with its files, even if the same ones are chosen again. */
export function onFiles(input, action) {
  input.accept = ".csv,.tsv,.txt,.dat,.gz,.xlsx,.xls,.ods";
  input.onchange = guarded(() => {
    const chosen = [...input.files];
    input.value = "";
    return chosen.length && action(chosen);
  });
}
