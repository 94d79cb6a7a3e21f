// Turns what the nodes report into the one picture that every panel draws.

import { dev, failure, request, routeOf } from "./api.js";

/**
 * @typedef {"good" | "warn" | "bad" | "quiet"} Tone
 *
 * @typedef {object} Status The reply of GET /status.
 * @property {string} id
 * @property {string} cluster
 * @property {string} mode
 * @property {string | null} leader
 * @property {string} ballot
 * @property {number} applied_slot
 * @property {boolean} ready
 * @property {string | null} waiting
 * @property {{id: string, address: string, weight: number, vacant?: boolean}[]} members
 * @property {{id: string, reachable: boolean, applied_slot: number}[]} peers
 * @property {{slot: number, origin: string, commands: number}[]} recent
 * @property {number} commands
 * @property {number} conflicts
 *
 * @typedef {object} Lab The reply of GET /ui/dev.
 * @property {string} self
 * @property {{id: string, url: string, running: boolean, applied_slot: number, recent: Status["recent"]}[]} nodes
 * @property {string[][]} cut
 * @property {number} loss
 * @property {number} rivals
 *
 * @typedef {object} Member
 * @property {string} id
 * @property {Status | null} status What it says itself, if the page could ask it.
 * @property {number | null} applied Its applied slot when last heard of.
 * @property {string} state
 * @property {Tone} tone
 * @property {string} detail
 *
 * @typedef {{a: string, b: string, state: "up" | "down" | "cut" | "unknown"}} Link
 *
 * @typedef {object} Cluster
 * @property {Status} own The status of the node that serves the page.
 * @property {Lab | null} lab
 * @property {Member[]} nodes
 * @property {Status[]} statuses Of all nodes that answered, the furthest ahead first.
 * @property {Link[]} links
 * @property {number} newest The highest slot that any node is known to have applied.
 * @property {(id: string) => number} colourOf
 */

const colours = 9;

/** @type {Map<string, number>} A stopped node's applied slot, from when it ran. */
const lastApplied = new Map();

/** @returns {Promise<Cluster>} */
export async function observe() {
  /** @type {Lab | null} */
  const lab = dev ? JSON.parse(await request("ui/dev")) : null;
  const others = lab?.nodes.filter((n) => n.running && n.id !== lab.self) ?? [];
  const [own, answers] = await Promise.all([
    statusAt("status"),
    Promise.all(others.map((n) => statusAt(routeOf(n.id, "status")).catch(failure))),
  ]);
  const statuses = [own, ...answers.flatMap((s) => (s instanceof Error ? [] : [s]))];
  for (const status of statuses) {
    const simultaneous = lab?.nodes.find((n) => n.id === status.id && n.running);
    if (simultaneous) Object.assign(status, { applied_slot: simultaneous.applied_slot, recent: simultaneous.recent });
  }
  statuses.sort((a, b) => b.applied_slot - a.applied_slot);
  const nodes = lab ? lab.nodes.map((n) => inLab(n, statuses)) : seenFrom(own);
  return {
    own,
    lab,
    nodes,
    statuses,
    links: nodes.flatMap((a, i) => nodes.slice(i + 1).map((b) => linkOf(a, b, lab))),
    newest: Math.max(...nodes.map((n) => n.applied ?? 0)),
    colourOf: (id) => nodes.findIndex((n) => n.id === id) % colours,
  };
}

/** @type {(path: string) => Promise<Status>} */
const statusAt = async (path) => JSON.parse(await request(path));

/**
 * @param {Status} status
 * @param {string} address
 * @returns {Member}
 */
function firstHand(status, address) {
  const { id, applied_slot: applied, waiting } = status;
  const state = !status.ready ? "not ready" : status.leader === id ? "leader" : "ready";
  return { id, status, applied, state, tone: status.ready ? "good" : "bad", detail: waiting ?? address };
}

/**
 * @param {Lab["nodes"][number]} node
 * @param {Status[]} statuses
 * @returns {Member}
 */
function inLab({ id, url, running }, statuses) {
  const status = statuses.find((s) => s.id === id);
  if (status) {
    lastApplied.set(id, status.applied_slot);
    return firstHand(status, new URL(url).host);
  }
  const state = running ? "no answer" : "stopped";
  return { id, status: null, applied: lastApplied.get(id) ?? null, state, tone: "quiet", detail: "Its data stays on disk." };
}

/**
 * @param {Status} own
 * @returns {Member[]}
 */
function seenFrom(own) {
  const nodes = own.members.map(/** @returns {Member} */ ({ id, address, weight, vacant }) => {
    const detail = address + (weight === 1 ? "" : weight === 0 ? ", no vote" : `, weight ${weight}`);
    if (id === own.id) return firstHand(own, detail);
    const peer = own.peers.find((p) => p.id === id);
    const member = { id, status: null, detail };
    if (vacant) return { ...member, applied: null, state: "not joined", tone: "quiet" };
    // Of a peer that was never heard from, the status gives slot 0.
    if (!peer?.reachable) return { ...member, applied: peer?.applied_slot || null, state: "unreachable", tone: "bad" };
    return { ...member, applied: peer.applied_slot, state: own.leader === id ? "leader" : "reachable", tone: "good" };
  });
  return nodes.some((n) => n.id === own.id) ? nodes : [firstHand(own, ""), ...nodes];
}

/**
 * A link is up only if every end that can be asked says so.
 * @param {Member} a
 * @param {Member} b
 * @param {Lab | null} lab
 * @returns {Link}
 */
function linkOf(a, b, lab) {
  const ends = { a: a.id, b: b.id };
  if (lab?.cut.some((link) => link.includes(a.id) && link.includes(b.id))) return { ...ends, state: "cut" };
  if (lab && !(a.status && b.status)) return { ...ends, state: "down" };
  if (!a.status && !b.status) return { ...ends, state: "unknown" };
  /** @type {(from: Member, to: Member) => boolean} */
  const agrees = (from, to) => !from.status || from.status.peers.some((p) => p.id === to.id && p.reachable);
  return { ...ends, state: agrees(a, b) && agrees(b, a) ? "up" : "down" };
}

/**
 * The cluster's health in a few words.
 * @param {Cluster} cluster
 * @returns {[string, Tone]}
 */
export function verdict({ own, lab, nodes }) {
  const well = nodes.filter((n) => n.tone === "good").length;
  const all = well === nodes.length;
  if (!lab || nodes.length === 1) {
    if (!own.ready) return [`${own.id} cannot take appends`, "bad"];
    return all ? [`${own.id} takes appends`, "good"] : [`${own.id} takes appends, but a peer is missing`, "warn"];
  }
  if (all) return [`All ${well} nodes take appends`, "good"];
  if (well === 0) return ["No node can take appends", "bad"];
  return [`${well} of ${nodes.length} nodes ${well === 1 ? "takes" : "take"} appends`, "warn"];
}
