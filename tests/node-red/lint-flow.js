// Lints the JavaScript in deploy/node-red, most of which is inside the flow where ESLint cannot see it.
import { readFileSync } from "node:fs";
import { ESLint } from "eslint";

const read = (name) => readFileSync(new URL(`../../deploy/node-red/${name}`, import.meta.url), "utf8");
const functions = JSON.parse(read("flows.json")).filter((node) => node.type === "function");
const sources = [
  ["settings", read("settings.js")],
  ...functions.map(({ id, func }) => [id, `export default (msg, node, context, RED) => { ${func} };`]),
];

const eslint = new ESLint();
const results = await Promise.all(sources.map(([name, text]) => eslint.lintText(text, { filePath: `${name}.js` })));
const report = (await eslint.loadFormatter()).format(results.flat());
if (report) {
  console.error(report);
  process.exitCode = 1;
}
