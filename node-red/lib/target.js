// The signs that a node sends to or listens to.
"use strict";

/** @typedef {{type: "sign" | "group", name: string}} Target */

/** A fault in a node's settings or in a message, in words that the flow's author can act on. */
class InvalidInput extends Error {}

/**
 * Only such names go into topics, so no message can reach a topic other than the one that it names.
 * @param {unknown} value
 * @param {string} source Where the value comes from, for the error.
 * @returns {string}
 */
function readName(value, source) {
  const name = typeof value === "number" ? String(value) : value;
  if (typeof name === "string" && /^[A-Za-z0-9_-]{1,64}$/.test(name)) return name;
  throw new InvalidInput(`${source} must be a name: 1 to 64 of A-Z a-z 0-9 _ -`);
}

/**
 * @param {{targetType?: string, target?: string}} settings
 * @param {{sign?: unknown, group?: unknown}} [msg] It counts only if the settings leave the choice to it.
 * @returns {Target}
 */
function readTarget({ targetType, target }, msg = {}) {
  if (targetType === "sign" || targetType === "group") {
    return { type: targetType, name: readName(target, `the node's ${targetType}`) };
  }
  if (targetType === "all") return { type: "group", name: "all" };
  if ((msg.sign === undefined) === (msg.group === undefined)) {
    throw new InvalidInput("set either msg.sign or msg.group, or choose a sign or a group in the node");
  }
  return msg.sign === undefined
    ? { type: "group", name: readName(msg.group, "msg.group") }
    : { type: "sign", name: readName(msg.sign, "msg.sign") };
}

exports.InvalidInput = InvalidInput;
exports.readName = readName;
exports.readTarget = readTarget;
