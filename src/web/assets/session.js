// Signing in and out. The token is kept only in this tab, and is sent as a header, never as a cookie.

import { fill, find } from "./dom.js";

const TOKEN = "signfleet-token";

/** @type {Promise<void> | null} */
let asking = null;

export const currentToken = () => sessionStorage.getItem(TOKEN);

/**
 * Returns a session's token for a name and a password, or checks a token that was typed.
 * @param {string} name
 * @param {string} password
 * @param {string} typedToken
 * @returns {Promise<string>}
 */
async function obtainToken(name, password, typedToken) {
  // A header holds bytes, so a token beyond ASCII goes as its UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(typedToken));
  const response = await (token
    ? fetch("api/wall", { headers: { authorization: `Bearer ${token}` } })
    : fetch("api/login", { method: "POST", body: JSON.stringify({ name, password }) }));
  const answer = await response.json();
  if (response.ok) return token || answer.token;
  if (response.status !== 401) throw new Error(answer.error);
  throw new Error(token ? "That is not the token." : "The name or the password is wrong.");
}

/** Ends once the user has signed in. However many requests are refused, the dialog opens once. */
export function askToSignIn() {
  asking ??= new Promise((resolve) => {
    const [dialog, form, error] = [find("login", HTMLDialogElement), find("login-form", HTMLFormElement), find("login-error", HTMLElement)];
    const field = (/** @type {string} */ name) => find(`login-${name}`, HTMLInputElement).value;
    error.hidden = !currentToken();
    fill(error, "Your session has ended. Sign in again.");
    form.onsubmit = async (event) => {
      event.preventDefault();
      try {
        sessionStorage.setItem(TOKEN, await obtainToken(field("name"), field("password"), field("token").trim()));
        dialog.close();
      } catch (failure) {
        error.hidden = false;
        fill(error, failure instanceof Error ? failure.message : String(failure));
      }
    };
    dialog.onclose = () => {
      form.reset();
      asking = null;
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

/** The page is loaded again, so that nothing of this user's stays in it. */
export async function signOut() {
  await fetch("api/logout", { method: "POST", headers: { authorization: `Bearer ${currentToken()}` } }).catch(() => null);
  sessionStorage.removeItem(TOKEN);
  location.replace(location.pathname);
}
