// Signing in and out. The token is kept only in this tab, and is sent as a header, never as a cookie. Behind a sign-in
// proxy there is no token, and the proxy says who the user is.

import { button, dialog, field, submitting } from "./controls.js";
import { hurry } from "./refresh.js";
import { Component, h } from "./view.js";
import { cause, sentence } from "./words.js";

const TOKEN = "signfleet-token";
const TIMEOUT_MS = 15_000;

/** @type {(path: string, request: RequestInit) => Promise<Response>} */
const ask = (path, request) =>
  fetch(path, { ...request, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() =>
    Promise.reject(new Error("the server cannot be reached")),
  );

/**
 * Returns a session's token for a name and a password, or checks a token that was typed.
 * @param {FormData} fields
 * @returns {Promise<string>}
 */
async function obtainToken(fields) {
  // A header holds bytes, so a token beyond ASCII goes as its UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(String(fields.get("token")).trim()));
  const response = await (token
    ? ask("api/wall", { headers: { authorization: `Bearer ${token}` } })
    : ask("api/login", {
        method: "POST",
        body: JSON.stringify({ name: fields.get("name"), password: fields.get("password") }),
      }));
  const answer = await response.json().catch(() => ({ error: `the answer has status ${response.status}` }));
  if (!answer.error) return token || answer.token;
  if (response.status !== 401) throw new Error(answer.error);
  throw new Error(token ? "that is not the token" : "the name or the password is wrong");
}

/** @typedef {{status: "open" | "signed_out" | "signing_in" | "ended_at_proxy", number: number, error: string}} SessionState */

/**
 * `status` is `open` until a request is refused. `number` counts the sessions of this tab, so that an answer which
 * belongs to an earlier one can be told from the present one's.
 * @extends {Component<SessionState>}
 */
class Session extends Component {
  constructor() {
    super({ status: "open", number: 0, error: "" });
  }

  /** @returns {Record<string, string>} */
  get headers() {
    const token = sessionStorage.getItem(TOKEN);
    return token ? { authorization: `Bearer ${token}` } : {};
  }

  /**
   * The token is dropped at once, so that it is never offered again.
   * @param {"signed_out" | "ended_at_proxy"} status
   */
  end(status) {
    const error = sessionStorage.getItem(TOKEN) ? "Your session has ended. Sign in again." : "";
    sessionStorage.removeItem(TOKEN);
    this.update({ status, number: this.state.number + 1, error });
  }

  /** @param {HTMLFormElement} form */
  async #signIn(form) {
    if (this.state.status === "signing_in") return;
    this.update({ status: "signing_in", error: "" });
    try {
      sessionStorage.setItem(TOKEN, await obtainToken(new FormData(form)));
      this.update({ status: "open" });
      hurry();
    } catch (error) {
      this.update({ status: "signed_out", error: sentence(cause(error)) });
    }
  }

  /** Throws unless the server has ended the session. The page is then loaded again, so that nothing of this user's stays. */
  async signOut() {
    const response = await ask("api/logout", { method: "POST", headers: this.headers }).catch(() => null);
    if (!response?.ok) {
      const reason = response ? `the answer has status ${response.status}` : "the server cannot be reached";
      throw new Error(`${reason}, so you are still signed in. Try again.`);
    }
    sessionStorage.removeItem(TOKEN);
    location.replace(location.pathname);
  }

  view() {
    const { status } = this.state;
    const content = status === "ended_at_proxy" ? proxyView() : status !== "open" && this.#formView();
    return dialog({ id: "login", class: "sheet narrow" }, content);
  }

  /** The fields hold their own values, which leaves them to a password manager, and keeps the password out of `state`. */
  #formView() {
    const { status, error } = this.state;
    const wide = { wide: true };
    return h(
      "form#login-form",
      { onsubmit: submitting((form) => this.#signIn(form)) },
      h("header", h("h2#login-title", "Sign in")),
      h(
        "div.body.fields",
        field(
          "Name",
          h("input#login-name", {
            name: "name",
            autocomplete: "username",
            autocapitalize: "none",
            spellcheck: "false",
            autofocus: true,
          }),
          wide,
        ),
        field(
          "Password",
          h("input#login-password", { name: "password", type: "password", autocomplete: "current-password" }),
          wide,
        ),
        h("p.muted.wide", "Or give a token, such as ", h("code", "http.token"), ". It is kept only in this tab."),
        field("Token", h("input#login-token", { name: "token", type: "password", autocomplete: "off" }), wide),
        error && h("p#login-error.notice.bad.wide", { role: "alert" }, error),
      ),
      h("footer", button("Open console", { class: "primary", off: status === "signing_in" })),
    );
  }
}

/** Only a whole page can follow the proxy to wherever it signs users in. */
const proxyView = () => [
  h("header", h("h2#login-title", "Sign in")),
  h("p.body", "Your session at the sign-in proxy has ended."),
  h("footer", button("Sign in again", { class: "primary", action: () => location.reload() })),
];

export const session = new Session();
