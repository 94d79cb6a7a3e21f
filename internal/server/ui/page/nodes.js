// A row for each node: its state, ballot and applied slot, and its controls.

import { chip, figure, fill, find, html, keeper, say } from "./dom.js";
import { control } from "./faults.js";

/**
 * @typedef {import("./cluster.js").Cluster} Cluster
 * @typedef {import("./cluster.js").Member} Member
 * @typedef {{element: HTMLElement, update: (node: Member, cluster: Cluster) => void}} Part
 */

const list = find("#nodes", HTMLElement);

/** @type {(key: unknown, build: () => Part[]) => Part[]} */
const keep = keeper();

/** @param {Cluster} cluster */
export function drawNodes(cluster) {
  const rows = keep(cluster.nodes.map((n) => n.id), () => {
    const built = cluster.nodes.map((n) => row(n.id, cluster));
    list.replaceChildren(...built.map((r) => r.element));
    return built;
  });
  cluster.nodes.forEach((node, i) => rows[i].update(node, cluster));
}

/**
 * @param {string} id
 * @param {Cluster} first
 * @returns {Part}
 */
function row(id, first) {
  const state = html("span", { class: "state" });
  const detail = html("p", { class: "detail note" });
  const ballot = html("b", { class: "ballot" });
  const heard = html("small");
  const applied = html("b", { class: "applied" });
  const lag = html("span", { class: "lag", "data-tone": "warn" });
  const controls = first.lab ? actions(id, id === first.own.id) : null;
  return {
    element: html("li", { id: `node-${id}` },
      html("div", { class: "who" }, chip(id, first.colourOf(id)), state, detail),
      html("div", {}, html("small", {}, "Ballot"), ballot),
      html("div", {}, heard, applied, lag),
      controls?.element ?? ""),
    update(node, cluster) {
      const behind = cluster.newest - (node.applied ?? cluster.newest);
      say(state, node.state, node.tone);
      say(detail, node.detail);
      say(ballot, node.status?.ballot ?? "–");
      say(heard, node.status ? "Applied slot" : "Slot, as last heard");
      say(applied, node.applied === null ? "–" : figure(node.applied));
      say(lag, behind > 0 ? `${figure(behind)} behind` : "");
      controls?.update(node, cluster);
    },
  };
}

/**
 * The page cannot outlive its own node, so that one has a link to another node's
 * page where the rest have a button to stop them.
 * @param {string} id
 * @param {boolean} servesPage
 * @returns {Part}
 */
function actions(id, servesPage) {
  const wire = html("button", { type: "button", class: "wire" });
  const power = servesPage ? html("a", { class: "power" }) : html("button", { type: "button", class: "power" });
  for (const button of servesPage ? [wire] : [wire, power]) {
    button.addEventListener("click", () => control(`nodes/${id}/${button.dataset.action}`));
  }
  /** @type {(button: HTMLElement, text: string, action: string) => void} */
  const offer = (button, text, action) => say(fill(button, { "data-action": action, "aria-label": `${text} ${id}` }), text);
  return {
    element: html("div", { class: "actions" }, wire, power),
    update(node, { lab, links }) {
      const own = links.filter((link) => link.a === id || link.b === id);
      wire.hidden = own.length === 0;
      if (own.every((link) => link.state === "cut")) offer(wire, "Reconnect", "heal");
      else offer(wire, "Cut off", "cut");

      const other = lab?.nodes.find((n) => n.running && n.id !== id);
      if (servesPage) {
        power.hidden = !other;
        if (other) say(fill(power, { href: `${other.url}/ui`, title: `${id} serves this page` }), `Stop it from ${other.id}'s page`);
      } else if (node.state === "stopped") offer(power, "Start", "start");
      else offer(power, "Stop", "stop");
    },
  };
}
