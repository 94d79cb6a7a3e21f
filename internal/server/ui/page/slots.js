// The end of the Paxos log: who won each slot, and who has applied it.

import { chip, find, html, keeper } from "./dom.js";

const table = find("#slots", HTMLElement);
const empty = find("#no-slots", HTMLElement);
const panel = find("#log", HTMLElement);
const keep = keeper();

/** @param {import("./cluster.js").Cluster} cluster */
export function drawSlots({ nodes, statuses, colourOf }) {
  const last = statuses[0].applied_slot;
  const width = Math.max(42, 8 * String(last).length + 8, ...nodes.map((n) => 7 * Math.min(n.id.length, 16) + 12));
  const columns = Math.min(32, Math.max(1, Math.floor((panel.clientWidth - 110) / width)));
  table.hidden = last === 0;
  empty.hidden = last > 0;

  const first = Math.max(1, last - columns + 1);
  const slots = Array.from({ length: columns }, (_, i) => first + i);
  // A node remembers only the slots that it applied since it started.
  const known = new Map(statuses.flatMap((s) => s.recent).map((entry) => [entry.slot, entry]));

  /** @type {(title: string, cell: (slot: number) => HTMLElement) => HTMLElement} */
  const row = (title, cell) =>
    html("tr", {}, html("th", { scope: "row" }, title), ...slots.map((slot) => (slot <= last ? cell(slot) : html("td"))));

  /** @type {(slot: number) => HTMLElement} */
  const winner = (slot) => {
    const origin = known.get(slot)?.origin;
    if (origin) return chip(origin, colourOf(origin));
    const unknown = chip(origin === undefined ? "?" : "no-op", -1);
    unknown.title = origin === undefined ? "Chosen before a restart or a snapshot" : "Filled with nothing, to close a gap";
    return unknown;
  };

  /** @type {(slot: number, applied: number | null) => HTMLElement | string} */
  const bar = (slot, applied) => {
    if (applied === null) return "";
    const has = slot <= applied;
    return html("span", { class: has ? "bar" : "bar lacks", "data-colour": colourOf(known.get(slot)?.origin ?? "") },
      html("span", { class: "spoken" }, has ? "applied" : "not applied"));
  };

  keep([columns, known.size, nodes.map((n) => [n.id, n.applied])], () => table.replaceChildren(
    row("Slot", (slot) => html("th", { scope: "col" }, String(slot))),
    row("Won by", (slot) => html("td", { class: "winner" }, winner(slot))),
    row("Commands", (slot) => html("td", { class: "count" }, String(known.get(slot)?.commands ?? ""))),
    ...nodes.map(({ id, applied }) => row(id, (slot) => html("td", {}, bar(slot, applied)))),
  ));
}
