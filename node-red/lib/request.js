// Turns a send node's settings and a message into a request, and recognizes that request's acks. There is no I/O here.
"use strict";

const { randomUUID } = require("node:crypto");
const { isObject, parseObject } = require("./json");
const { InvalidInput, readName, readTarget } = require("./target");

/** @import { JsonObject } from "./json" */
/** @import { Target } from "./target" */

/**
 * @typedef {object} SendSettings What is empty here is taken from the message.
 * @property {string} [targetType]
 * @property {string} [target]
 * @property {string} [kind]
 * @property {string} [messageName]
 * @property {string} [ttl]
 * @property {string} [table] JSON.
 * @property {string | number} [timeout] Seconds.
 */

/**
 * @typedef {object} Request
 * @property {Target} target
 * @property {"message" | "alert" | "command"} kind As in an ack.
 * @property {string | null} name Of the message or alert.
 * @property {string | null} id Null for a removal, whose payload is empty.
 * @property {string} topic Below the base topic.
 * @property {string} payload
 * @property {number} timeoutSeconds
 */

const DEFAULT_TIMEOUT_SECONDS = 60;
const MOST_TIMEOUT_SECONDS = 3600;
/** The agent's limit. */
const MOST_COLUMNS = 16;
/** A broker may close the connection over a larger packet, and the other nodes share that connection. */
const MOST_PAYLOAD_BYTES = 256 * 1024;

/**
 * For each choice of what to send: the kind of request, and how its fields are made. A removal has none.
 * @type {Record<string, {kind: Request["kind"], fields?: (msg: JsonObject, settings: SendSettings) => JsonObject}>}
 */
const CHOICES = {
  text: { kind: "message", fields: (msg) => ({ text: readText(msg.payload, "text or a number") }) },
  message: { kind: "message", fields: (msg) => readFields(msg.payload, "text") },
  table: { kind: "message", fields: (msg, settings) => ({ table: readTable(msg, settings) }) },
  alert: { kind: "alert", fields: (msg) => readFields(msg.payload, "text") },
  command: { kind: "command", fields: (msg) => readFields(msg.payload, "command") },
  remove: { kind: "message" },
  dismiss: { kind: "alert" },
};

/** @type {(payload: unknown, expected: string) => string} */
function readText(payload, expected) {
  const isText = typeof payload === "string" || typeof payload === "boolean" || Buffer.isBuffer(payload);
  if (isText || Number.isFinite(payload)) return String(payload);
  throw new InvalidInput(`msg.payload must be ${expected}`);
}

/** @type {(payload: unknown, fieldOfText: string) => JsonObject} */
function readFields(payload, fieldOfText) {
  return isObject(payload) ? payload : { [fieldOfText]: readText(payload, "text, a number or an object") };
}

/** @type {(msg: JsonObject, settings: SendSettings) => JsonObject} */
function readTable(msg, settings) {
  const rows = msg.payload;
  if (!Array.isArray(rows)) throw new InvalidInput("msg.payload must be an array, with an item for each row");
  const layout = settings.table ? parseObject(settings.table) : (msg.table ?? {});
  if (!isObject(layout)) throw new InvalidInput(`${settings.table ? "the node's layout" : "msg.table"} must be an object`);
  if (layout.columns !== undefined) return { ...layout, rows };
  return { ...layout, ...withColumnForEachKey(rows, Array.isArray(layout.header) ? layout.header.length : 1) };
}

/**
 * Each value is copied to a key of ours, so that no key of the user's becomes part of an expression.
 * @param {unknown[]} items Objects, arrays or single values.
 * @param {number} leastColumns
 */
function withColumnForEachKey(items, leastColumns) {
  const rows = items.map((item) => new Map(Object.entries(isObject(item) || Array.isArray(item) ? item : [item])));
  const keys = [...new Set(rows.flatMap((row) => [...row.keys()]))];
  const columnCount = Math.max(keys.length, leastColumns);
  if (columnCount > MOST_COLUMNS) {
    throw new InvalidInput(`msg.payload makes ${columnCount} columns, and a table has ${MOST_COLUMNS} at most; give the layout its columns`);
  }
  const cells = Array.from({ length: columnCount }, (_, index) => `cell_${index + 1}`);
  return {
    columns: cells.map((cell) => `{{row.${cell}}}`),
    // A row keeps its own keys for `where` and `sort`.
    rows: rows.map((row) => Object.fromEntries([...row, ...cells.map((cell, index) => [cell, row.get(keys[index]) ?? ""])])),
  };
}

/** @type {(value: unknown) => number} */
function readTimeout(value) {
  const seconds = Number(value);
  if (seconds > 0 && seconds <= MOST_TIMEOUT_SECONDS) return seconds;
  throw new InvalidInput(`the timeout must be a number of seconds, over 0 and up to ${MOST_TIMEOUT_SECONDS}`);
}

/** @type {(fields: JsonObject) => string} */
function serialize(fields) {
  let json;
  try {
    json = JSON.stringify(fields);
  } catch (error) {
    throw new InvalidInput(`msg.payload cannot be written as JSON: ${error}`);
  }
  if (Buffer.byteLength(json) <= MOST_PAYLOAD_BYTES) return json;
  throw new InvalidInput(`msg.payload makes a request of over ${MOST_PAYLOAD_BYTES / 1024} KiB`);
}

/**
 * @param {SendSettings} settings
 * @param {JsonObject} msg
 * @returns {Request}
 * @throws {InvalidInput}
 */
function makeRequest(settings, msg) {
  const target = readTarget(settings, msg);
  const choice = settings.kind || (msg.kind ?? "message");
  if (typeof choice !== "string" || !Object.hasOwn(CHOICES, choice)) {
    throw new InvalidInput(`msg.kind must be one of ${Object.keys(CHOICES).join(", ")}`);
  }
  const { kind, fields } = CHOICES[choice];
  const timeoutSeconds = readTimeout(settings.timeout || (msg.timeout ?? DEFAULT_TIMEOUT_SECONDS));
  const id = fields ? randomUUID() : null;
  const own = fields?.(msg, settings);
  const hasLifetime = kind === "command" || own?.expires_at !== undefined;
  const ttl = hasLifetime ? own?.ttl : settings.ttl || (own?.ttl ?? msg.ttl);
  const payload = own ? serialize({ ...own, ttl, id }) : "";

  const prefix = `${target.type}s/${target.name}`;
  if (kind === "command") return { target, kind, name: null, id, topic: `${prefix}/command`, payload, timeoutSeconds };
  const [leaf, defaultName] = kind === "alert" ? ["alert", "alert"] : ["set", "default"];
  const name = settings.messageName ? readName(settings.messageName, "the node's message name") : readName(msg.name ?? defaultName, "msg.name");
  const topic = name === defaultName ? `${prefix}/${leaf}` : `${prefix}/${leaf}/${name}`;
  return { target, kind, name, id, topic, payload, timeoutSeconds };
}

/** @type {(ack: JsonObject, request: Request) => boolean} */
function answers(ack, { id, kind, name, target }) {
  if (id !== null) return ack.id === id;
  // A removal has no id. Nor has another publisher's plain text, but that is never acked in these two ways.
  const answersRemoval = ack.status === "removed" || (kind === "alert" && ack.reason === "not_allowed");
  const cameBySameTopic = target.type === "group" ? ack.group === target.name : ack.sign === target.name && !ack.group;
  return ack.id === null && ack.kind === kind && ack.name === name && answersRemoval && cameBySameTopic;
}

exports.answers = answers;
exports.makeRequest = makeRequest;
