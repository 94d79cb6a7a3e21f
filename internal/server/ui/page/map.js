// The nodes in a ring, and the links between them.

import { dev } from "./api.js";
import { fill, find, keeper, say, svg } from "./dom.js";
import { control } from "./faults.js";

/**
 * @typedef {import("./cluster.js").Cluster} Cluster
 * @typedef {{x: number, y: number}} Point
 * @typedef {{links: SVGElement[], nodes: {group: SVGElement, caption: SVGElement}[]}} Drawn
 */

const map = find("#map", SVGSVGElement);
const words = { up: "reachable", down: "silent", cut: "cut", unknown: "not known here" };

/** @type {(key: unknown, build: () => Drawn) => Drawn} */
const keep = keeper();

/** @param {Cluster} cluster */
export function drawMap(cluster) {
  const drawn = keep(cluster.nodes.map((n) => n.id), () => build(cluster));
  cluster.links.forEach(({ a, b, state }, i) => {
    const action = !dev ? "" : state === "cut" ? ". Heal it" : ". Cut it";
    fill(drawn.links[i], { "data-link": state, "aria-label": `Link from ${a} to ${b}: ${words[state]}${action}` });
  });
  cluster.nodes.forEach(({ state, tone }, i) => {
    fill(drawn.nodes[i].group, { "data-tone": tone });
    say(drawn.nodes[i].caption, state);
  });
}

/**
 * @param {Cluster} cluster
 * @returns {Drawn}
 */
function build({ nodes, links, colourOf }) {
  const crowded = nodes.length > 5;
  const height = crowded ? 400 : 280;
  const places = ring(nodes.length, height);
  /** @type {(id: string) => Point} */
  const placeOf = (id) => places[nodes.findIndex((n) => n.id === id)];
  const drawn = {
    links: links.map(({ a, b }) => link(a, b, placeOf(a), placeOf(b), nodes.length % 2 === 0 && nodes.length > 2)),
    nodes: nodes.map(({ id }) => disc(id, colourOf(id), placeOf(id), crowded ? 19 : 26, placeOf(id).y < height / 2 - 10)),
  };
  map.setAttribute("viewBox", `0 0 360 ${height}`);
  map.classList.toggle("crowded", crowded);
  map.replaceChildren(...drawn.links, ...drawn.nodes.map((n) => n.group));
  return drawn;
}

/**
 * Points on an ellipse, stretched to fill the map's height.
 * @param {number} count
 * @param {number} height
 * @returns {Point[]}
 */
function ring(count, height) {
  if (count <= 2) return count === 1 ? [{ x: 180, y: 140 }] : [{ x: 80, y: 140 }, { x: 280, y: 140 }];
  const angles = Array.from({ length: count }, (_, i) => (2 * Math.PI * i) / count);
  const depth = Math.max(...angles.map((angle) => 1 - Math.cos(angle)));
  return angles.map((angle) => ({ x: 180 + 140 * Math.sin(angle), y: 56 + ((height - 112) * (1 - Math.cos(angle))) / depth }));
}

/**
 * @param {string} id
 * @param {number} colour
 * @param {Point} at
 * @param {number} r
 * @param {boolean} captionAbove
 */
function disc(id, colour, at, r, captionAbove) {
  const caption = svg("text", { class: "caption", y: (captionAbove ? -1 : 1) * (r + 15) });
  const long = id.length > 3;
  const name = svg("text", { class: "name" }, id.length > 8 ? `…${id.slice(-7)}` : id);
  if (long) fill(name, { textLength: Math.min(2 * r - 10, 8 * id.length), lengthAdjust: "spacingAndGlyphs" });
  const group = svg("g", { class: "node", "data-colour": colour, transform: `translate(${at.x} ${at.y})` },
    svg("circle", { class: "ring", r: r + 3 }), svg("circle", { class: "disc", r: r - 1 }), name, caption);
  return { group, caption };
}

/**
 * @param {string} a
 * @param {string} b
 * @param {Point} from
 * @param {Point} to
 * @param {boolean} offCentre Links cross at their middles in an even ring.
 */
function link(a, b, from, to, offCentre) {
  const ends = { x1: from.x, y1: from.y, x2: to.x, y2: to.y };
  const group = svg("g", { class: "link", id: `link-${a}-${b}`, role: "img" },
    svg("line", { class: "reach", ...ends }), svg("line", { class: "wire", ...ends }));
  if (!dev) return group;

  const along = offCentre ? 0.4 : 0.5;
  const handle = svg("g", { class: "handle", transform: `translate(${from.x + (to.x - from.x) * along} ${from.y + (to.y - from.y) * along})` },
    svg("circle", { r: 10 }), svg("path", { class: "cross", d: "M-4-4 4 4M4-4-4 4" }), svg("path", { class: "dot", d: "M-4 0H4" }));
  const toggle = () => control(`links/${a}/${b}/${group.dataset.link === "cut" ? "heal" : "cut"}`);
  group.addEventListener("click", toggle);
  group.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    toggle();
  });
  return fill(group, { role: "button", tabindex: 0 }, [handle]);
}
