// Appends and conflicts a second, from the growth of the nodes' counters.

import { figure, fill, find, say } from "./dom.js";

/**
 * @typedef {import("./cluster.js").Status} Status
 * @typedef {{at: number, appends: number, conflicts: number}} Sample
 */

const span = 30_000; // ms on a chart
const smoothing = 2_000; // ms that a rate is the mean of

/** @type {Sample[]} Counts since the page was opened. */
let totals = [];
/** @type {Sample[]} */
let rates = [];
/** @type {Status[]} */
let before = [];

/** @param {Status[]} statuses The furthest ahead first. */
export function drawRates(statuses) {
  const at = performance.now();
  /** @type {(old: Status, counter: "commands" | "conflicts") => number} A restart resets a counter. */
  const growth = (old, counter) => Math.max(0, (statuses.find((s) => s.id === old.id) ?? old)[counter] - old[counter]);
  // A node that catches up applies old commands, so only those that were ahead count.
  const ahead = before.filter((s) => s.applied_slot === before[0].applied_slot);
  const last = totals[totals.length - 1] ?? { appends: 0, conflicts: 0 };
  const now = {
    at,
    appends: last.appends + Math.max(0, ...ahead.map((old) => growth(old, "commands"))),
    conflicts: before.reduce((sum, old) => sum + growth(old, "conflicts"), last.conflicts),
  };
  before = statuses;

  while (totals.length > 1 && at - totals[1].at >= smoothing) totals.shift();
  const [base] = totals;
  totals.push(now);
  if (!base) return;
  const seconds = (at - base.at) / 1000;
  rates = rates.filter((r) => at - r.at <= span);
  rates.push({ at, appends: (now.appends - base.appends) / seconds, conflicts: (now.conflicts - base.conflicts) / seconds });
  chart("appends", at);
  chart("conflicts", at);
}

/** @type {(rate: number) => string} */
const rounded = (rate) => figure(rate < 10 ? Math.round(rate * 10) / 10 : Math.round(rate));

/**
 * @param {"appends" | "conflicts"} name
 * @param {number} now
 */
function chart(name, now) {
  const peak = Math.max(...rates.map((r) => r[name]));
  /** @type {(sample: Sample) => number} */
  const x = (sample) => 300 * (1 - (now - sample.at) / span);
  const points = rates.map((r) => `${x(r)},${59 - (55 * r[name]) / Math.max(peak, 1)}`).join(" ");
  fill(find(`#${name} polyline`, SVGElement), { points });
  fill(find(`#${name} polygon`, SVGElement), { points: `${x(rates[0])},60 ${points} 300,60` });
  say(find(`#${name} strong`, HTMLElement), rounded(rates[rates.length - 1][name]));
  say(find(`#${name} .peak`, HTMLElement), `peak ${rounded(peak)}`);
}
