// @ts-check
"use strict";

/**
 * @typedef {{at: number, kind: string, node?: string, role: string, text: string, to?: string,
 *   type?: string, fate?: string, arrived?: number, ballot?: string, bidder?: string}} Happening
 * @typedef {{event: Happening, endY: number}} Arrow
 * @typedef {{event: Happening, arrows: Arrow[], y: number, lastY: number}} Row One event, or one broadcast.
 * @typedef {{node: string, from: number, to: number, state: string}} Span Of a node's life.
 */

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {{nodes: string[], end: number, events: Happening[]}} */
const run = JSON.parse(byId("run").textContent ?? "");
const controls = /** @type {HTMLFormElement} */ (byId("controls"));

const ROW = 22;
const ARRIVAL = 4; // the height that an arrival takes
const HUES = [255, 45, 320, 190, 120, 285, 5, 225, 85, 160, 345, 65];
const BANDS = ["chosen", "members", "partition", "phase", "broken", "up", "down", "pause", "trouble"];
const GOSSIP = ["heartbeat", "hello", "welcome"];
const STATE_COLOURS = new Map([["up", "var(--rule)"], ["down", "var(--bad)"], ["pause", "var(--warn)"]]);

/** @type {Row[]} */
let rows = [];
/** @type {Row | undefined} */
let selected;
let lanes = { first: 0, step: 0, narrow: false };
const spans = lifeSpans();

/** @param {string | undefined} node */
const laneX = (node) => lanes.first + lanes.step * (run.nodes.indexOf(node ?? "") + 0.5);
/** @param {number} micros @param {number} digits */
const seconds = (micros, digits) => (micros / 1e6).toFixed(digits);

/** @param {string | undefined} node */
function colour(node) {
  return node ? `oklch(var(--lightness) 0.16 ${HUES[run.nodes.indexOf(node) % HUES.length]})` : "var(--faint)";
}

/**
 * Text goes in only as text.
 * @param {string} tag
 * @param {string} text
 * @param {Partial<CSSStyleDeclaration>} style
 */
function html(tag, text, style = {}) {
  const element = document.createElement(tag);
  element.textContent = text;
  Object.assign(element.style, style);
  return element;
}

/** @param {string} tag @param {Record<string, string | number>} attributes */
function svg(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}

/** @returns {Span[]} */
function lifeSpans() {
  /** @type {Span[]} */
  const all = [];
  for (const { kind, node, at, arrived } of run.events) {
    if (!node || !STATE_COLOURS.has(kind)) continue;
    if (kind !== "pause") {
      for (const span of all) if (span.node === node) span.to = Math.min(span.to, at);
    }
    all.push({ node, from: at, to: arrived ?? Infinity, state: kind });
  }
  return all;
}

/** @param {Happening} event */
function group(event) {
  if (GOSSIP.includes(event.type ?? "")) return "gossip";
  if (event.type === "probe" || event.type === "probed") return "reads";
  if (event.kind === "ask" || event.kind === "answer") return "clients";
  return event.kind === "log" ? "logs" : "";
}

/** Makes a row of each event that is shown, and one of all the copies of a broadcast. */
function gather() {
  const shown = new FormData(controls);
  rows = [];
  for (const event of run.events) {
    if (group(event) && !shown.has(group(event))) continue;
    let row = rows.at(-1);
    if (!row || !event.to || row.event.at !== event.at || row.event.node !== event.node || row.event.text !== event.text) {
      rows.push(row = { event, arrows: [], y: 0, lastY: 0 });
    }
    if (event.to && event.to !== event.node) row.arrows.push({ event, endY: 0 });
  }
}

/** Gives rows and arrivals their heights, in order of time. */
function layOut() {
  const arrivals = rows.flatMap((row) => row.arrows).filter((arrow) => arrow.event.fate === "delivered");
  arrivals.sort((a, b) => (b.event.arrived ?? 0) - (a.event.arrived ?? 0));
  let y = ROW / 2;
  /** @param {number} time */
  const arriveBy = (time) => {
    for (let next; (next = arrivals.at(-1)) && (next.event.arrived ?? 0) <= time; arrivals.pop()) next.endY = y += ARRIVAL;
  };
  for (const row of rows) {
    arriveBy(row.event.at);
    row.y = y + ROW / 2;
    y += ROW;
  }
  arriveBy(Infinity);
  for (const row of rows) row.lastY = Math.max(row.y + ROW, ...row.arrows.map((arrow) => arrow.endY));
  byId("sheet").style.height = `${y + 6 * ROW}px`;
}

function placeLanes() {
  const width = document.documentElement.clientWidth;
  const narrow = width <= 640;
  const step = Math.min(narrow ? 34 : 120, Math.max(15, width * (narrow ? 0.3 : 0.42) / run.nodes.length));
  lanes = { first: narrow ? 46 : 96, step, narrow };
  byId("sheet").style.setProperty("--text", `${lanes.first + step * run.nodes.length + (narrow ? 2 : 12)}px`);
  byId("names").replaceChildren(...run.nodes.map((node) => html("span", node, { left: `${laneX(node)}px`, color: colour(node) })));
}

/**
 * The first row for which after is true, or else the last.
 * @param {(row: Row) => boolean} after
 */
function firstRow(after) {
  let low = 0;
  for (let high = rows.length - 1; low < high;) {
    const middle = (low + high) >> 1;
    if (after(rows[middle])) high = middle;
    else low = middle + 1;
  }
  return rows[low];
}

/** @param {number} time */
function timeY(time) {
  const row = firstRow((r) => r.event.at >= time);
  return row.event.at >= time ? row.y : row.y + 2 * ROW;
}

/**
 * Whether a row is among those sought. "slot 1" does not find slot 12.
 * @param {Row} row
 */
function matches({ event }) {
  const sought = controls.find.value.trim();
  if (!sought) return !selected?.event.ballot || event.ballot === selected.event.ballot;
  const [before, ...after] = ` ${event.node ?? ""} ${event.text} `.split(sought);
  return after.some((rest, i) => !(/\d$/.test(sought) && /^\d/.test(rest)) && !(/^\d/.test(sought) && /\d$/.test(i ? after[i - 1] : before)));
}

/** @param {Row} row */
function drawText(row) {
  const { event } = row;
  const line = html("div", "", { top: `${row.y - ROW / 2}px` });
  line.className = `row ${event.kind === "message" ? event.role : event.kind}`;
  line.classList.toggle("band", BANDS.includes(event.kind));
  line.classList.toggle("dim", !matches(row) && event.kind !== "broken");
  line.classList.toggle("selected", row === selected);
  line.append(html("time", seconds(event.at, lanes.narrow ? 2 : 6)));
  if (event.node && !lanes.narrow) line.append(html("b", event.node, { color: colour(event.node) }));
  event.text.split(event.ballot ?? "\0").forEach((part, i) => {
    if (i > 0) line.append(html("strong", event.ballot ?? "", { color: colour(event.bidder) }));
    line.append(part);
  });
  const missed = row.arrows.filter((arrow) => arrow.event.fate !== "delivered");
  if (missed.length > 0) line.append(html("small", " · " + missed.map((arrow) => `${arrow.event.to}: ${arrow.event.fate}`).join(", ")));
  line.addEventListener("click", () => select(row === selected ? undefined : row));
  return line;
}

/** @param {Row} row @param {Arrow} arrow */
function drawArrow({ event, y }, { event: { to, fate }, endY }) {
  const x = laneX(event.node);
  const dashes = event.role === "acceptor" ? "reply" : "";
  if (fate !== "delivered") {
    const endX = laneX(to) - Math.sign(laneX(to) - x) * lanes.step * 0.3;
    const end = `${endX} ${y + 3}`;
    const cross = svg("path", { d: `M${end}m-3 -3l6 6m0 -6l-6 6`, stroke: "var(--bad)", "stroke-width": 1.6 });
    return [svg("path", { d: `M${x} ${y}L${end}`, class: dashes, opacity: 0.5 }), ...(fate === "still on its way" ? [] : [cross])];
  }
  const degrees = Math.atan2(endY - y, laneX(to) - x) * 180 / Math.PI;
  return [
    svg("path", { d: `M${x} ${y}L${laneX(to)} ${endY}`, class: dashes }),
    svg("path", { d: "M0 0l-7 -3v6z", class: "solid", transform: `translate(${laneX(to)} ${endY}) rotate(${degrees})` }),
  ];
}

/** @param {Row} row */
function drawMarks(row) {
  const { event, y } = row;
  const x = laneX(event.node);
  const tone = BANDS.includes(event.kind) ? "var(--tone)" : colour(event.bidder);
  const marks = svg("g", { class: `${event.kind} ${matches(row) ? "" : "dim"}`, style: `color: ${tone}` });
  marks.append(...row.arrows.flatMap((arrow) => drawArrow(row, arrow)));
  if (event.kind === "message") marks.append(svg("circle", { cx: x, cy: y, r: 3, class: "solid" }));
  else if (event.kind === "down") marks.append(svg("path", { d: `M${x - 5} ${y - 5}l10 10m0 -10l-10 10`, "stroke-width": 2.5 }));
  else if (event.node) marks.append(svg("path", { d: `M${x} ${y - 5}l5 5l-5 5l-5 -5z`, class: event.kind === "ask" ? "hollow" : "solid" }));
  return marks;
}

/** Draws only what is near the window, since a run can have a hundred thousand rows. */
function draw() {
  const scrolled = scrolledBy();
  const top = Math.max(0, scrolled - innerHeight / 2);
  const bottom = scrolled + 1.5 * innerHeight;
  const near = rows.filter((row) => row.lastY >= top && row.y <= bottom);
  byId("rows").replaceChildren(...near.filter((row) => row.y >= top).map(drawText));

  const lifelines = spans.map(({ node, from, to, state }) => svg("path", {
    d: `M${laneX(node)} ${Math.min(Math.max(timeY(from), top), bottom)}V${Math.min(Math.max(timeY(to), top), bottom)}`,
    stroke: STATE_COLOURS.get(state) ?? "", "stroke-width": state === "pause" ? 5 : 2, "stroke-dasharray": state === "down" ? "2 4" : "none",
  }));
  const [arrows, width] = [byId("arrows"), byId("sheet").clientWidth];
  Object.assign(arrows.style, { top: `${top}px`, width: `${width}px`, height: `${bottom - top}px` });
  arrows.setAttribute("viewBox", `0 ${top} ${width} ${bottom - top}`);
  arrows.replaceChildren(...lifelines, ...near.map(drawMarks));

  const from = topRow().event.at;
  const to = firstRow((row) => row.y >= scrolled + innerHeight - byId("bar").offsetHeight).event.at;
  byId("overview").lastElementChild?.replaceWith(strip(from, to, 0, run.nodes.length + 3, { class: "view" }));
}

/**
 * A rectangle of the overview, which is 1000 wide.
 * @param {number} from @param {number} to @param {number} y @param {number} height @param {Record<string, string | number>} look
 */
function strip(from, to, y, height, look) {
  const scale = 1000 / Math.max(run.end, 1);
  return svg("rect", { x: Math.min(from * scale, 999), width: Math.max((Math.min(to, run.end) - from) * scale, 1), y, height, ...look });
}

function drawOverview() {
  const [overview, count] = [byId("overview"), run.nodes.length];
  overview.setAttribute("viewBox", `0 0 1000 ${count + 3}`);
  const partitions = run.events.filter((event) => event.kind === "partition");
  partitions.forEach(({ at, text }, i) => {
    const to = partitions[i + 1]?.at ?? run.end;
    if (text.startsWith("links cut")) overview.append(strip(at, to, 0, count + 3, { fill: "var(--warn)", opacity: 0.2 }));
  });
  for (const { node, from, to, state } of spans) {
    overview.append(strip(from, to, run.nodes.indexOf(node) + 0.4, 0.7, { fill: STATE_COLOURS.get(state) ?? "" }));
  }
  for (const { kind, at } of run.events) {
    if (kind === "chosen") overview.append(strip(at, at, count + 0.8, 1.8, { fill: "var(--good)" }));
  }
  overview.append(svg("rect", {})); // draw puts the window here
}

/** @param {Row | undefined} row */
function select(row) {
  selected = row;
  byId("detail").hidden = !row;
  if (row) {
    const { at, node, role, text } = row.event;
    const fates = row.arrows.map(({ event: { to, fate, arrived } }) =>
      `\n  to ${to}: ${fate === "delivered" ? `arrives after ${(((arrived ?? 0) - at) / 1000).toFixed(3)} ms` : fate}`);
    byId("detail").textContent = `${seconds(at, 6)} s, ${node ? node + " " : ""}${role}: ${text}${fates.join("")}`;
  }
  draw();
}

/** @param {Row} row @param {number} share of the way down the window */
function goTo(row, share) {
  const bar = byId("bar").offsetHeight;
  scrollTo(0, byId("sheet").offsetTop + row.y - bar - (innerHeight - bar) * share);
  draw();
}

/**
 * Goes to a moment, which "#1.25" in the address also does.
 * @param {number} time
 */
const goToTime = (time) => goTo(firstRow((row) => row.event.at >= time), 0.03);

function scrolledBy() {
  return byId("bar").getBoundingClientRect().bottom - byId("sheet").getBoundingClientRect().top;
}

/** @returns {Row} the first row in view */
function topRow() {
  const scrolled = scrolledBy();
  return firstRow((row) => row.y >= scrolled);
}

controls.addEventListener("input", ({ target }) => {
  if (target === controls.find) return draw();
  const { at } = topRow().event;
  gather();
  layOut();
  select(undefined);
  if (scrollY > byId("sheet").offsetTop) goToTime(at);
});
controls.addEventListener("submit", (event) => {
  event.preventDefault();
  const found = rows.filter(matches);
  const next = found.find((row) => row.y > (selected?.y ?? topRow().y - 1)) ?? found[0];
  if (next) goTo(next, 0.3);
  select(next);
});
byId("overview").addEventListener("click", ({ clientX }) => {
  const { left, width } = byId("overview").getBoundingClientRect();
  goToTime(run.end * (clientX - left) / width);
});
document.getElementById("show-broken")?.addEventListener("click", () => goTo(rows[rows.length - 1], 0.8));
addEventListener("scroll", draw);
addEventListener("resize", () => { placeLanes(); draw(); });

gather();
layOut();
placeLanes();
drawOverview();
draw();
if (location.hash) goToTime(Number(location.hash.slice(1)) * 1e6);
