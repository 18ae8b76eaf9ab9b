// Aedes with its defaults, on the loopback port that the first argument names.

import { createServer } from "node:net";
import { Aedes } from "aedes";

const broker = await Aedes.createBroker();
createServer({ noDelay: true }, broker.handle).listen(Number(process.argv[2]), "127.0.0.1", () => {
  console.log("listening");
});
