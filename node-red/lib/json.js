// Anything can arrive in a message or on a topic, so values are checked where they are read.
"use strict";

/** @typedef {Record<string, unknown>} JsonObject */

/** Copying a much deeper value overflows the stack, which would end Node-RED. */
const MOST_LEVELS = 32;

/**
 * @param {unknown} value
 * @returns {value is JsonObject}
 */
function isObject(value) {
  // A function node's objects come from another realm, so their prototypes cannot be compared.
  return Object.prototype.toString.call(value) === "[object Object]";
}

/** @type {(value: unknown, levels: number) => boolean} */
function fitsIn(value, levels) {
  if (typeof value !== "object" || value === null) return true;
  return levels > 0 && Object.values(value).every((member) => fitsIn(member, levels - 1));
}

/**
 * @param {string} text
 * @returns {JsonObject | null} Null unless the text is a JSON object of a depth that can be copied.
 */
function parseObject(text) {
  try {
    const value = JSON.parse(text);
    return isObject(value) && fitsIn(value, MOST_LEVELS) ? value : null;
  } catch {
    return null;
  }
}

/** @type {(value: unknown) => string} */
const textOf = (value) => (typeof value === "string" ? value : "");

/** @type {(value: unknown) => string[]} */
const stringsIn = (value) => (Array.isArray(value) ? value.filter((item) => typeof item === "string") : []);

/** @type {(value: unknown) => JsonObject[]} */
const objectsIn = (value) => (Array.isArray(value) ? value.filter(isObject) : []);

exports.isObject = isObject;
exports.objectsIn = objectsIn;
exports.parseObject = parseObject;
exports.stringsIn = stringsIn;
exports.textOf = textOf;
