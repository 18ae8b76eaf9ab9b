// The connection node, and the route from which the editor lists its signs and groups.
"use strict";

const { findLink } = require("../lib/attach");
const { Link } = require("../lib/link");
const { InvalidInput } = require("../lib/target");

/** @import { IClientOptions } from "mqtt" */
/** @import { Node, NodeAPI, NodeCredentials, NodeDef } from "node-red" */

/** @typedef {{username?: string, password?: string}} Login */
/** @typedef {NodeDef & {url?: string, baseTopic?: string, clientId?: string, tls?: string}} Settings */
/** @typedef {Node & {valid: boolean, addTLSOptions: (options: IClientOptions) => void}} TlsNode */

/** @param {NodeAPI} RED */
module.exports = function (RED) {
  /** @type {(node: Node<Login>, settings: Settings) => IClientOptions} */
  function clientOptions(node, { url, clientId, tls }) {
    const { username, password } = node.credentials ?? {};
    if (password && !username) throw new InvalidInput("a password needs a username");
    const options = { clientId, username: username || undefined, password: password || undefined };
    if (!tls) return options;
    if (!/^(mqtts|wss):/i.test(url ?? "")) throw new InvalidInput("TLS settings need an address that starts with mqtts:// or wss://");
    const tlsNode = /** @type {TlsNode | null} */ (RED.nodes.getNode(tls));
    if (!tlsNode?.valid) throw new InvalidInput("the TLS settings are missing or invalid");
    tlsNode.addTLSOptions(options);
    return options;
  }

  /**
   * @this {Node<Login>}
   * @param {Settings} settings
   */
  function Connection(settings) {
    RED.nodes.createNode(this, settings);
    const link = new Link();
    Object.assign(this, { link });
    link.on("status", () => (link.isReady ? this.log("connected") : this.warn(`no broker: ${link.error}`)));
    this.on("close", (/** @type {() => void} */ done) => link.close().then(done, done));
    try {
      link.open(settings.url ?? "", settings.baseTopic || "signfleet", clientOptions(this, settings));
    } catch (error) {
      link.fail(error instanceof Error ? error.message : String(error));
    }
  }

  /** @type {NodeCredentials<Login>} */
  const credentials = { username: { type: "text" }, password: { type: "password" } };
  RED.nodes.registerType("signfleet-connection", Connection, { credentials });

  RED.httpAdmin.get("/signfleet/:id/targets", RED.auth.needsPermission("signfleet-connection.read"), (request, response) => {
    const link = findLink(RED, String(request.params.id));
    if (!link) response.status(404).json({ error: "Deploy the connection to list its signs and groups." });
    else if (!link.isReady) response.status(503).json({ error: `No broker: ${link.error ?? "still connecting"}.` });
    else response.json(link.fleet.catalog());
  });
};
