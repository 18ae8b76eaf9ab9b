// Lints the JavaScript that ESLint cannot find: the example flow's functions and settings, and the scripts in the nodes' pages.
import { readdirSync, readFileSync } from "node:fs";
import { ESLint } from "eslint";

const near = (path) => new URL(`../../${path}`, import.meta.url);
const read = (path) => readFileSync(near(path), "utf8");
const functions = JSON.parse(read("deploy/node-red/flows.json")).filter((node) => node.type === "function");
const pages = readdirSync(near("node-red/nodes")).filter((name) => name.endsWith(".html"));
const scriptOf = (page) => read(`node-red/nodes/${page}`).match(/<script type="text\/javascript">(.*?)<\/script>/s)[1];
const sources = [
  ["settings", read("deploy/node-red/settings.js")],
  ...functions.map(({ id, func }) => [id, `export default (msg, node, context, RED) => { ${func} };`]),
  ...pages.map((page) => [page, `export default (RED, $, signfleetEditor) => { ${scriptOf(page)} };`]),
];

const overrideConfig = { rules: { "no-unused-vars": ["error", { args: "none" }] } };
const eslint = new ESLint({ cwd: import.meta.dirname, overrideConfig });
const results = await Promise.all(sources.map(([name, text]) => eslint.lintText(text, { filePath: `${name}.js` })));
const report = (await eslint.loadFormatter()).format(results.flat());
if (report) {
  console.error(report);
  process.exitCode = 1;
}
