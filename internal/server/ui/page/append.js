// The box that appends a value.

import { failure, listPath, newKey, request } from "./api.js";
import { find, html, keeper, say } from "./dom.js";
import { isJSON } from "./json.js";
import { listName } from "./names.js";

const box = find("#value", HTMLInputElement);
const through = find("#through", HTMLSelectElement);
const button = find("#append", HTMLElement);
const hint = find("#value-hint", HTMLElement);
const outcome = find("#outcome", HTMLElement);
const keep = keeper();

/**
 * The last append that has not succeeded. Sent again it has the same key, so that
 * it takes effect once whatever became of the earlier tries.
 * @type {{list: string, body: string, key: string, mayHaveHappened: boolean} | null}
 */
let open = null;
let sending = false;

/** @param {import("./cluster.js").Cluster} cluster */
export function drawAppend({ nodes, own }) {
  keep(nodes.map((n) => n.id), () => {
    through.replaceChildren(...nodes.map(({ id }) => html("option", {}, id)));
    through.value = own.id;
  });
}

function showHint() {
  say(hint, box.value === "" ? "" : isJSON(box.value) ? "This goes as JSON." : "This is not JSON, so it goes as a string.");
}

async function append() {
  const [typed, list, node] = [box.value, listName(), through.value];
  const body = `{"value":${isJSON(typed) ? typed : JSON.stringify(typed)}}`;
  if (open?.list !== list || open.body !== body) open = { list, body, key: newKey(), mayHaveHappened: false };
  const attempt = open;
  say(hint, "");
  say(outcome, `Waiting for ${node}…`, "quiet");
  try {
    const reply = await request(`${listPath(node, list)}/append?tail=0`, { method: "POST", body, headers: { "Idempotency-Key": attempt.key } });
    const { index, slot } = JSON.parse(reply);
    say(outcome, `Appended through ${node} at index ${index}, in slot ${slot}.`, "good");
    if (box.value === typed) box.value = "";
    open = null;
  } catch (thrown) {
    const { rejected, message } = failure(thrown);
    attempt.mayHaveHappened ||= !rejected;
    if (attempt.mayHaveHappened) say(outcome, `It may or may not be appended: ${message}. Sending it again will not add it twice.`, "warn");
    else say(outcome, `Not appended: ${message}.`, "bad");
  }
}

box.addEventListener("input", () => {
  if (!sending) say(outcome, "");
  showHint();
});

find("#append-form", HTMLFormElement).addEventListener("submit", async (event) => {
  event.preventDefault();
  if (sending) return;
  sending = true;
  button.setAttribute("aria-disabled", "true"); // "disabled" would drop the focus
  await append();
  button.removeAttribute("aria-disabled");
  sending = false;
});
