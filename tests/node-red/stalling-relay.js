// A relay to a broker on loopback, which holds back for a while whatever follows the answer to the first subscription.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { pipeline } from "node:stream/promises";
import { setTimeout as pause } from "node:timers/promises";

/** A CONNACK, and a SUBACK for the nodes' six filters, in MQTT 3.1.1. */
const BYTES_BEFORE_THE_STALL = 4 + 10;

export async function startStallingRelay(brokerPort, stallMs) {
  async function* stall(chunks) {
    let left = BYTES_BEFORE_THE_STALL;
    for await (const chunk of chunks) {
      const passing = left > 0 ? chunk.subarray(0, left) : chunk;
      yield passing;
      left -= passing.length;
      if (left !== 0) continue;
      await pause(stallMs);
      left = -1;
      yield chunk.subarray(passing.length);
    }
  }
  // The client ends by dropping its connection.
  const relay = createServer((client) => pipeline(client, connect(brokerPort, "127.0.0.1"), stall, client).catch(() => {}));
  await once(relay.listen(0, "127.0.0.1"), "listening");
  return relay;
}
