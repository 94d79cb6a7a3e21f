// Asks for the client token.

import { hasToken, isCredential, setToken } from "./api.js";
import { find, say } from "./dom.js";

const form = find("#token-form", HTMLFormElement);
const box = find("#token", HTMLInputElement);
const error = find("#token-error", HTMLElement);

/** @returns {Promise<void>} Settles when there is a new token to try. */
export function askForToken() {
  say(error, hasToken() ? "The node refused that token." : "");
  setToken("");
  form.hidden = false;
  box.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      const token = box.value.trim();
      if (!isCredential(token)) return say(error, "A token has only printable ASCII characters.");
      setToken(token);
      box.value = "";
      form.hidden = true;
      resolve();
    };
  });
}
