// Asks for the client token.

import { hasToken, isCredential, setToken } from "./api.js";
import { find, say } from "./dom.js";

const form = find("#token-form", HTMLFormElement);
const box = find("#token", HTMLInputElement);
const error = find("#token-error", HTMLElement);
const change = find("#change-token", HTMLElement);

export function drawToken() {
  change.hidden = !hasToken();
}

// Loading the page again also drops what the old token has read.
change.addEventListener("click", () => {
  setToken("");
  location.reload();
});

/**
 * @param {import("./api.js").Failure} problem Why the node's status cannot be read.
 * @returns {Promise<void>} Settles when there is a new token to try.
 */
export function askForToken({ code, message }) {
  if (code === "forbidden") say(error, `The node does not allow this page: ${message}.`);
  else say(error, hasToken() ? "The node refused that token." : "");
  setToken("");
  drawToken();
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
