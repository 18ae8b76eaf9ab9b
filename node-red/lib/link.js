// The one MQTT connection that a connection node's users share. It keeps a `Fleet` current, and passes on acks and events.
"use strict";

const { randomBytes } = require("node:crypto");
const { EventEmitter } = require("node:events");
const mqtt = require("mqtt");
const { Fleet } = require("./fleet");
const { parseObject } = require("./json");
const { InvalidInput } = require("./target");

/** @import { JsonObject } from "./json" */

/**
 * @typedef {object} LinkEvents
 * @property {[]} status `isReady` or `error` has changed.
 * @property {[{signs: string[], agent?: string}]} report A box or a sign has reported something while the link is ready.
 * @property {[JsonObject]} ack
 * @property {[{topic: string, sign: string, event: JsonObject}]} event
 */

const RECONNECT_MS = 2000;
/** MQTT does not mark the end of the retained messages, so a pause this long is taken for it if the broker then answers. */
const RETAINED_PAUSE_MS = 500;
/** @type {Record<string, 0 | 1>} A broker drops retained messages beyond its queue at QoS 1, and a large fleet has that many. */
const SUBSCRIPTIONS = {
  "agents/+/availability": 0,
  "agents/+/state": 0,
  "signs/+/availability": 0,
  "signs/+/state": 0,
  "signs/+/ack": 1,
  "signs/+/event": 1,
};

/** @type {(url: string, baseTopic: string) => void} */
function checkSettings(url, baseTopic) {
  const parts = URL.canParse(url) ? new URL(url) : null;
  if (!parts?.hostname || !["mqtt:", "mqtts:", "ws:", "wss:"].includes(parts.protocol)) {
    throw new InvalidInput("the broker must be an address that starts with mqtt://, mqtts://, ws:// or wss://");
  }
  if (parts.username || parts.password) {
    throw new InvalidInput("the broker's address is exported with the flow; move its login to Username and Password");
  }
  if (!/^[^/+#]+(\/[^/+#]+)*$/.test(baseTopic)) throw new InvalidInput("the base topic must have no +, no # and no empty level");
}

/** @extends {EventEmitter<LinkEvents>} */
class Link extends EventEmitter {
  fleet = new Fleet();
  /** @type {string | null} Why there is no connection. Null while there is one, and until the first attempt has failed. */
  error = null;
  #baseTopic = "";
  /** @type {mqtt.MqttClient | undefined} */
  #client;
  /** @type {NodeJS.Timeout | undefined} For the next attempt, or for the end of the retained messages. */
  #timer;

  constructor() {
    super();
    // Every node that uses the connection listens.
    this.setMaxListeners(0);
  }

  /** It is connected and subscribed, and has read the retained topics. */
  get isReady() {
    return this.fleet.isCurrent;
  }

  /**
   * Connects, and connects again whenever that fails, until `close` is called.
   * @param {string} url
   * @param {string} baseTopic
   * @param {mqtt.IClientOptions} options
   * @throws {InvalidInput}
   */
  open(url, baseTopic, options) {
    checkSettings(url, baseTopic);
    this.#baseTopic = baseTopic;
    this.#connect(url, { ...options, clientId: options.clientId || `signfleet-nr-${randomBytes(5).toString("hex")}` });
  }

  async close() {
    const client = this.#client;
    this.#client = undefined;
    clearTimeout(this.#timer);
    // Without force, the client would wait for a broker that may never answer.
    await client?.endAsync(true);
  }

  /**
   * @param {string} topic Below the base topic.
   * @param {string} payload
   */
  publish(topic, payload) {
    this.#client?.publish(`${this.#baseTopic}/${topic}`, payload, { qos: 1 });
  }

  /** @param {string} error */
  fail(error) {
    const isNews = error !== this.error;
    this.fleet.isCurrent = false;
    this.error = error;
    if (isNews) this.emit("status");
  }

  /**
   * Each attempt has a client of its own. One that reconnected by itself would publish again what the broker had not
   * acknowledged, however long ago the flow was told that it had timed out.
   * @type {(url: string, options: mqtt.IClientOptions) => void}
   */
  #connect(url, options) {
    const client = mqtt.connect(url, { ...options, reconnectPeriod: 0, keepalive: 30 });
    this.#client = client;
    let cause = "the broker closed the connection";
    // The nodes see the old fleet until this one is whole.
    const fleet = new Fleet();
    const awaitPause = () => {
      clearTimeout(this.#timer);
      // The pause may be a stalled network. This request changes nothing, and its answer comes after any delayed message.
      const timer = setTimeout(() => {
        client.unsubscribe(`${this.#baseTopic}/signs/+/nothing`, () => {
          if (client.connected && this.#client === client && this.#timer === timer) this.#becomeReady(fleet);
        });
      }, RETAINED_PAUSE_MS);
      this.#timer = timer;
    };
    let isSubscribed = false;
    /** @param {Error & {code?: unknown}} error */
    const giveUp = (error) => {
      cause = error.message || String(error.code);
      client.stream.destroy();
    };
    client.on("error", giveUp);
    // The client passes on only some of the socket's errors.
    client.stream.on("error", giveUp);
    client.on("connect", () => {
      const filters = Object.entries(SUBSCRIPTIONS).map(([filter, qos]) => [`${this.#baseTopic}/${filter}`, { qos }]);
      client.subscribe(Object.fromEntries(filters), (error) => {
        if (!client.connected || this.#client !== client) return;
        if (error) return giveUp(new Error(`the broker does not let this user read the topics under ${this.#baseTopic}`));
        isSubscribed = true;
        awaitPause();
      });
    });
    client.on("message", (topic, payload, { retain }) => {
      if (this.#client !== client) return;
      if (retain && isSubscribed && !fleet.isCurrent) awaitPause();
      this.#receive(fleet, topic, payload.toString(), retain);
    });
    client.once("close", () => {
      if (this.#client !== client) return;
      this.#client = undefined;
      client.end(true);
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#connect(url, options), RECONNECT_MS);
      this.fail(cause);
    });
  }

  /** @param {Fleet} fleet */
  #becomeReady(fleet) {
    fleet.isCurrent = true;
    this.fleet = fleet;
    this.error = null;
    this.emit("status");
  }

  /** @type {(fleet: Fleet, topic: string, payload: string, isRetained: boolean) => void} */
  #receive(fleet, topic, payload, isRetained) {
    const [branch, name, leaf] = topic.slice(this.#baseTopic.length + 1).split("/");
    if (branch === "agents") {
      const signs = fleet.takeBoxReport(name, leaf, payload);
      if (fleet.isCurrent) this.emit("report", { signs, agent: name });
    } else if (leaf === "state" || leaf === "availability") {
      fleet.takeSignReport(name, leaf, payload);
      if (fleet.isCurrent) this.emit("report", { signs: [name] });
    } else {
      // No agent retains these, and an old key must not be pressed again at each connection.
      const object = isRetained ? null : parseObject(payload);
      if (object && leaf === "ack") this.emit("ack", { ...object, sign: name });
      if (object && leaf === "event") this.emit("event", { topic, sign: name, event: object });
    }
  }
}

exports.Link = Link;
