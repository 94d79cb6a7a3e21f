// The controls of `paxosd dev` that act on the whole cluster.

import { failure, request } from "./api.js";
import { find, say } from "./dom.js";

const rivals = find("#rivals", HTMLSelectElement);
const loss = find("#loss", HTMLInputElement);
const lossShown = find("#loss-shown", HTMLElement);
const error = find("#fault-error", HTMLElement);

let queue = Promise.resolve();

/** @type {import("./cluster.js").Lab | undefined} */
let shown;

/**
 * Sends controls one by one, so that the last one given is the one that holds.
 * @param {string} path
 */
export function control(path) {
  queue = queue.then(async () => {
    try {
      await request(`ui/dev/${path}`, { method: "POST" });
      say(error, "");
    } catch (thrown) {
      say(error, `That failed: ${failure(thrown).message}.`);
    }
    shown = undefined;
  });
}

/**
 * Moves a control only when the setting changes, so as not to fight the hand on it.
 * @param {import("./cluster.js").Lab} lab
 */
export function drawFaults(lab) {
  if (lab.rivals !== shown?.rivals) rivals.value = String(lab.rivals);
  if (lab.loss !== shown?.loss) {
    loss.value = String(lab.loss);
    say(lossShown, `${lab.loss}%`);
  }
  shown = lab;
}

rivals.addEventListener("change", () => control(`rivals/${rivals.value}`));
loss.addEventListener("input", () => say(lossShown, `${loss.value}%`));
loss.addEventListener("change", () => control(`loss/${loss.value}`));
find("#repair", HTMLElement).addEventListener("click", () => control("repair"));
