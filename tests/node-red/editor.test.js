// Uses the nodes in the editor, in Chromium, on the Compose stack's flows. With PICTURE=FILE it saves the manual's picture.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after, afterEach, before, test } from "node:test";
import { chromium } from "playwright-core";
import { readFlows, Rig } from "./rig.js";

const rig = new Rig();
const errors = [];
let browser, page;

before(async () => {
  await rig.startWithNodes([...readFlows("deploy/node-red/nodes.json"), ...readFlows("deploy/node-red/flows.json")]);
  browser = await chromium.launch({ executablePath: execFileSync("which", ["chromium"], { encoding: "utf8" }).trim() });
  page = await browser.newPage({ viewport: { width: 1480, height: 700 } });
  page.on("pageerror", (error) => errors.push(error.message));
  await page.route((url) => url.origin !== rig.editor, (route) => route.abort());
  await page.goto(rig.editor);
  await page.fill("#node-dialog-login-username", "admin");
  await page.fill("#node-dialog-login-password", "admin");
  await page.click("#node-dialog-login-submit");
  await onCanvas("state").getByText("2 online").waitFor();
});
after(async () => {
  await browser?.close();
  await rig.stop();
});
afterEach(() => assert.deepEqual(errors.splice(0), []));

const onCanvas = (name) => page.locator(`#signfleet-nodes-${name}`);
const choices = () => page.locator("#signfleet-targets option").allTextContents();

async function edit(name) {
  await onCanvas(name).locator(".red-ui-flow-node").dblclick();
  await page.locator("#signfleet-targets option").nth(1).waitFor({ state: "attached" });
}

async function closeDialog(button) {
  await page.click(`#node-dialog-${button}`);
  await page.locator(".red-ui-tray").waitFor({ state: "detached" });
}

test("a group is picked from the list, and its tally becomes the node's status", async () => {
  await edit("send-text");
  assert.deepEqual(await choices(), ["Pick…", "lobby (edge-01, online)", "till (edge-01, online)"]);
  await page.selectOption("#node-input-targetType", "group");
  assert.deepEqual(await choices(), ["Pick…", "all (2 signs)", "ground-floor (1 sign)"]);
  await page.selectOption("#signfleet-targets", "ground-floor");
  await closeDialog("ok");
  rig.nodeRed.lines.length = 0;
  await page.click("#red-ui-header-button-deploy");
  await rig.nodeRed.take(/Started flows/);
  await onCanvas("text").locator(".red-ui-flow-node-button-button").click({ position: { x: 5, y: 10 } });
  await onCanvas("send-text").getByText("ground-floor: 1 sent").waitFor();
  await rig.till.take(/"shows".*Hello from the nodes/);
});

test("the dialog shows only the fields that apply, and marks a bad name", async () => {
  await edit("send-table");
  const visible = () => Promise.all(["target", "messageName", "ttl", "table"].map((key) => page.isVisible(`#node-input-${key}`)));
  assert.deepEqual(await visible(), [true, true, true, true]);
  await page.fill("#node-input-target", "a/#");
  await page.press("#node-input-target", "Tab");
  await page.locator("#node-input-target.input-error").waitFor();
  await page.selectOption("#node-input-kind", "command");
  await page.selectOption("#node-input-targetType", "msg");
  assert.deepEqual(await visible(), [false, false, false, false]);
  assert.equal(await page.locator(".red-ui-tray .input-error").count(), 0);
  await closeDialog("cancel");
});

test("the password never reaches the editor", async () => {
  await edit("state");
  await page.click("#node-input-btn-connection-edit");
  assert.equal(await page.inputValue("#node-config-input-password"), "__PWRD__");
  await page.click("#node-config-dialog-cancel");
  await page.locator("#node-config-input-password").waitFor({ state: "detached" });
  await closeDialog("cancel");
});

test("each node has help, and an example", async () => {
  const examples = await (await rig.call("library/examples/flows/@signfleet/node-red")).json();
  const types = examples.flatMap(({ fn }) => readFlows(`node-red/examples/${fn}.json`)).map(({ type }) => type);
  const phrases = { connection: "stored as credentials", send: "waits for the acks", state: "whatever it last reported", events: "key being pressed" };
  for (const [name, phrase] of Object.entries(phrases)) {
    assert.ok(types.includes(`signfleet-${name}`), name);
    await page.evaluate((type) => globalThis.RED.sidebar.help.show(type), `signfleet-${name}`);
    await page.locator(".red-ui-help").getByText(phrase).first().waitFor();
  }
});

test("the events node's dialog lists the signs too", async () => {
  await page.evaluate(() => {
    const { RED } = globalThis;
    const settings = { connection: "signfleet-nodes-connection", targetType: "sign", target: "till", eventType: "key" };
    RED.nodes.import([{ id: "signfleet-nodes-keys", type: "signfleet-events", z: RED.workspaces.active(), x: 160, y: 440, ...settings }]);
    RED.view.redraw(true);
  });
  await edit("keys");
  assert.equal((await choices()).length, 3);
  await closeDialog("ok");
  await onCanvas("keys").getByText("key events of till").waitFor();
});

if (process.env.PICTURE) {
  test("the manual's picture", async () => {
    await rig.inject("nodes-rows");
    await onCanvas("send-table").getByText("lobby: ").waitFor();
    await rig.inject("nodes-warning");
    await onCanvas("send-alert").getByText("all: ").waitFor();
    await page.evaluate(() => globalThis.RED.actions.invoke("core:toggle-sidebar", false));
    await page.locator("#red-ui-palette-search input").pressSequentially("sign ");
    await page.locator('.red-ui-palette-node[data-palette-type="inject"]').waitFor({ state: "hidden" });
    await edit("send-alert");
    await page.locator(".red-ui-notification").waitFor({ state: "hidden" });
    await page.addStyleTag({ content: "#red-ui-editor-shade, #red-ui-palette-shade { opacity: 0 }" });
    await page.screenshot({ path: process.env.PICTURE, animations: "disabled" });
  });
}
