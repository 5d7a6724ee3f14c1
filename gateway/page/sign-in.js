// Asks for a token, and keeps it once the gateway has accepted it.

import { identify, Refusal, token } from "./api.js";
import { el } from "./dom.js";
import { t } from "./language.js";

/**
 * Resolves when the dialog has closed, with or without a token.
 * @param {string} hint
 * @returns {Promise<void>}
 */
export function signIn(hint, { isRequired = false } = {}) {
  const field = /** @type {HTMLInputElement} */ (
    el("input", { type: "password", required: true, autocomplete: "off" })
  );
  const complaint = el("p.complaint", { role: "alert" });

  /** @param {Event} event */
  async function onsubmit(event) {
    event.preventDefault();
    // A header cannot carry other characters, and no token has them.
    const typed = field.value.trim().replace(/[^!-~]/g, "?");
    try {
      await identify(typed);
      token.set(typed);
      dialog.close();
    } catch (error) {
      const isRefused = error instanceof Refusal && error.status < 500;
      complaint.textContent = isRefused ? t.token.wrong : t.lost.title;
    }
  }

  const cancel = el("button", { type: "button", onclick: () => dialog.close() }, t.commands.cancel);
  const form = el(
    "form",
    { onsubmit },
    el("label", {}, t.token.label, field),
    el("p.hint", {}, hint),
    complaint,
    el("footer", {}, !isRequired && cancel, el("button.primary", {}, t.token.signIn)),
  );
  const dialog = /** @type {HTMLDialogElement} */ (el("dialog", {}, form));
  document.body.appendChild(dialog).showModal();
  return new Promise((closed) => dialog.addEventListener("close", () => closed(dialog.remove())));
}

/**
 * Whether there is a token to act with. If not, it asks for one, and the action must be repeated:
 * nothing is ever sent as a side effect of signing in.
 */
export function isSignedIn() {
  if (token.get()) return true;
  signIn(t.token.hint);
  return false;
}
