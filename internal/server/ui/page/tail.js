// The newest entries of a list, and which nodes hold each.

import { dev, failure, listPath, request } from "./api.js";
import { chip, figure, find, html, keeper, say } from "./dom.js";
import { entriesOf } from "./json.js";
import { leaveDefault, listName } from "./names.js";

/** @typedef {import("./cluster.js").Cluster} Cluster */

const rows = 8;
const longest = 300; // characters of a value that are shown

const table = find("#tail", HTMLElement);
const body = find("#entries", HTMLElement);
const empty = find("#no-entries", HTMLElement);
const lengthShown = find("#length", HTMLElement);
const trimmed = find("#trimmed", HTMLElement);
const keep = keeper();

/** What is known of one list. An entry never changes, so each is fetched once. */
class Tail {
  /** @type {Map<string, {slot: number, first: number, length: number}>} By node. */
  copies = new Map();
  /** @type {string[]} */
  entries = [];
  first = 0;
  length = 0;

  /** @param {string} name */
  constructor(name) {
    this.name = name;
  }

  /**
   * Local reads need no quorum, so they show what a node holds while it is cut off.
   * @type {(node: string, query: string) => Promise<string>}
   */
  read = (node, query) => request(`${listPath(node, this.name)}?consistency=local&${query}`);

  /** @param {Cluster} cluster */
  async refresh({ statuses }) {
    const moved = statuses.filter((s) => this.copies.get(s.id)?.slot !== s.applied_slot);
    await Promise.all(moved.map(async ({ id, applied_slot: slot }) => {
      const { from: first, length } = JSON.parse(await this.read(id, "limit=0"));
      this.copies.set(id, { slot, first, length });
    }));
    // The lengths were read at different times. Up to the least, no node seems to lack what it has.
    const ahead = statuses.filter((s) => s.applied_slot === statuses[0].applied_slot);
    const length = Math.min(...ahead.map((s) => this.copies.get(s.id)?.length ?? 0));
    this.first = Math.max(this.first, this.copies.get(ahead[0].id)?.first ?? 0);
    if (length > this.length) await this.fetchUpTo(ahead[0].id, Math.max(length, this.first));
    this.entries = this.entries.filter((_, i) => this.length - this.entries.length + i >= this.first);
  }

  /**
   * @param {string} node
   * @param {number} length
   */
  async fetchUpTo(node, length) {
    let from = Math.max(this.length, length - rows, this.first);
    const reply = await this.read(node, `from=${from}&limit=${length - from}`).catch(async (thrown) => {
      if (failure(thrown).code !== "trimmed") throw thrown;
      // A short retention on a busy list would overtake every try. It cannot overtake this.
      const newest = await this.read(node, `tail=${rows}`);
      from = JSON.parse(newest).from;
      return newest;
    });
    const fresh = entriesOf(reply).map(shorten);
    this.entries = [...(from === this.length ? this.entries : []), ...fresh].slice(-rows);
    this.length = from + fresh.length;
  }
}

/** @type {(key: unknown, build: () => Tail) => Tail} */
const keepTail = keeper();

/** @type {(value: string) => string} */
function shorten(value) {
  if (value.length <= longest) return value;
  const start = value.slice(0, longest).replace(/[\ud800-\udbff]$/, "");
  return `${start}… (${figure(new Blob([value]).size)} bytes in all)`;
}

/**
 * Reads the list, and gives the function that draws it, so that all panels change at once.
 * @param {Cluster} cluster
 * @returns {Promise<() => void>}
 */
export async function readTail(cluster) {
  const tail = keepTail([cluster.own.cluster, listName()], () => new Tail(listName()));
  const problem = await tail.refresh(cluster).catch(failure);
  return () => {
    if (problem?.code === "forbidden") leaveDefault(); // the token has a prefix
    const kept = Math.max(tail.length - tail.first, 0);
    table.hidden = kept === 0;
    empty.hidden = kept > 0 && !problem;
    say(trimmed, tail.first > 0 ? `The entries before index ${tail.first} have been trimmed.` : "");
    say(empty, problem ? `The list cannot be read: ${problem.message}.` : "This list is empty.");
    say(lengthShown, `${figure(kept)} ${kept === 1 ? "entry" : "entries"}${dev ? "" : ` on ${cluster.own.id}`}`);
    const held = cluster.nodes.map(({ id }) => ({ id, length: tail.copies.get(id)?.length }));
    keep([cluster.own.cluster, tail.name, tail.first, tail.length, held], () =>
      body.replaceChildren(...tail.entries.map((value, i) => row(tail.length - tail.entries.length + i, value, held, cluster)).reverse()));
  };
}

/**
 * @param {number} index
 * @param {string} value
 * @param {{id: string, length: number | undefined}[]} held
 * @param {Cluster} cluster
 * @returns {HTMLElement}
 */
function row(index, value, held, { colourOf }) {
  const holders = held.flatMap(({ id, length }) => {
    if (length === undefined) return [];
    if (index < length) return [chip(id, colourOf(id))];
    return [html("span", { class: "chip lacks", title: `${id} lacks it` }, html("span", { class: "spoken" }, "not "), id)];
  });
  return html("tr", {},
    html("td", {}, String(index)),
    html("td", { class: "value" }, value),
    html("td", { class: "dev-only" }, html("div", { class: "holders" }, ...holders)));
}
