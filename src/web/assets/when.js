// A message's `when`: reads it from the composer's fields, puts it back into them, and says it in words.

const PLAIN_FIELDS = ["start_date", "end_date", "from", "to", "hours"];

/**
 * @param {HTMLFormElement} form
 * @returns {Record<string, unknown> | undefined}
 */
export function readWhen(form) {
  const fields = new FormData(form);
  /** @type {[string, unknown][]} */
  const given = PLAIN_FIELDS.filter((name) => fields.get(name)).map((name) => [name, fields.get(name)]);
  if (fields.has("days")) given.push(["days", fields.getAll("days")]);
  return given.length ? Object.fromEntries(given) : undefined;
}

/**
 * Fills the fields, and returns whether they can hold all of this `when`. If they cannot, they are left empty.
 * @param {HTMLFormElement} form
 * @param {unknown} when
 */
export function writeWhen(form, when) {
  const inputs = [...form.querySelectorAll("input")].filter((input) => input.name === "days" || PLAIN_FIELDS.includes(input.name));
  const write = (/** @type {Record<string, unknown>} */ window) => {
    for (const input of inputs) {
      if (input.name === "days") input.checked = [window.days].flat().includes(input.value);
      else input.value = String(window[input.name] ?? "");
    }
  };
  const inOrder = (/** @type {unknown} */ window) => JSON.stringify(Object.entries(window ?? {}).map(([key, value]) => [key, [value].flat()]).sort());
  write({ ...(typeof when === "object" ? when : {}) });
  if (inOrder(readWhen(form)) === inOrder(when)) return true;
  write({});
  return false;
}

/**
 * @param {unknown} when One window or a list of them, as in a payload.
 * @returns {string}
 */
export function describeWhen(when) {
  if (Array.isArray(when)) return when.map(describeWhen).join("; or ");
  if (typeof when !== "object" || when === null) return "";
  const { days, from, to, hours, start_date: start, end_date: end, ...others } = /** @type {Record<string, unknown>} */ (when);
  const span = (/** @type {unknown} */ first, /** @type {unknown} */ last) =>
    first && last ? `${first} to ${last}` : first ? `from ${first}` : last && `until ${last}`;
  const rest = Object.entries(others).map(([key, value]) => `${key} ${value}`);
  return [span(start, end), days && [days].flat().join(" "), span(from, to), hours, ...rest].filter(Boolean).join(", ");
}
