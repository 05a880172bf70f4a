// Reading JSON values that may be absent, or of the wrong type.

/** Whether a value is a JSON object: not null, and not an array. */
export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** A value as a list: itself if it is one, and empty if it is absent. */
export const listOf = (value) => [value ?? []].flat();

/** An object's entries; none if the value is no object. */
export const entriesOf = (value) => Object.entries(isObject(value) ? value : {});
