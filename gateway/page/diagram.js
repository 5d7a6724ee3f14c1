// The two buses, with each node hung between them by its two links.
//
// A small plant keeps its nodes in place. In a large one the worst come first, as cards, and all
// others follow as small tiles.

/** @import { Bus, Picture, PlantNode } from "./types" */

import { el, panel, redraw, search } from "./dom.js";
import { WORST_FIRST } from "./faults.js";
import { icon } from "./icons.js";
import { say, t } from "./language.js";
import { hasStorm } from "./verdict.js";

const MOST_CARDS = 12;
/** @type {Bus[]} */
export const BUSES = ["a", "b"];

/** @param {PlantNode} node */
export const nameOf = (node) => node.name || say(t.kinds, node.kind);

/**
 * Each unit of a pair, and what it does.
 * @param {PlantNode} node
 * @returns {{ unit: number, state: "active" | "passive" | "unfit" | "unheard" }[]}
 */
export function unitsOf({ pair, health }) {
  if (!pair) return [];
  const other = pair.partner_fit ? "passive" : pair.partner_heard ? "unfit" : "unheard";
  const stateOf = (/** @type {number} */ unit) => (unit === pair.active ? "active" : other);
  return [1, 2].map((unit) => ({ unit, state: health === "lost" ? "unheard" : stateOf(unit) }));
}

/** @type {(node: PlantNode, bus: Bus) => HTMLElement} */
function drawLink(node, bus) {
  const state = node.links[bus];
  const isFaulty = state !== "up" && state !== "unknown";
  const mark = isFaulty && el("span.mark", {}, icon(state), el("span", {}, t.links[state]));
  return el(`span.link.${bus}.${state}`, {}, mark);
}

/** @param {PlantNode} node */
function describe(node) {
  const links = BUSES.map((bus) => `${t.bus(bus.toUpperCase())}: ${t.links[node.links[bus]]}`);
  const faults = node.faults.map((fault) => say(t.faults.names, fault.name));
  return [`${t.node(node.address)}, ${nameOf(node)}`, ...links, ...faults].join("\n");
}

/** @type {(node: PlantNode, ...content: import("./dom.js").Child[]) => HTMLElement} */
function hang(node, ...content) {
  const { address, health } = node;
  const attributes = { id: `node-${address}`, href: `#/nodes/${address}`, title: describe(node) };
  const box = el(`a.node.is-${health}`, attributes, ...content);
  return el("li", {}, drawLink(node, "a"), box, drawLink(node, "b"));
}

/** @type {(node: PlantNode, gateway: number) => HTMLElement} */
function drawCard(node, gateway) {
  const kind = node.address === gateway ? t.diagram.thisOne : node.name && say(t.kinds, node.kind);
  const units = unitsOf(node).map(({ unit, state }) =>
    el(`span.unit.${state}`, {}, el("b", {}, String(unit)), t.units[state]),
  );
  return hang(
    node,
    el("span.address", {}, String(node.address), el("small", {}, kind)),
    el("span.name", {}, nameOf(node)),
    ...units,
    node.synchronised === false && el("span.note", {}, icon("clock"), t.clock.bad),
    el("span.state", {}, icon(node.health), t.health[node.health]),
  );
}

/** A storm is everyone's fault alike, so it must not bury the nodes that have one of their own. */
const ownHealth = (/** @type {PlantNode} */ node) =>
  node.faults.find((fault) => !fault.name.startsWith("storm"))?.health ?? "ok";

/** @param {PlantNode} node */
function drawTile(node) {
  const health = ownHealth(node);
  return hang({ ...node, health }, health !== "ok" && icon(health), String(node.address));
}

/** @type {(size: string, storms: Bus[], nodes: HTMLElement[]) => HTMLElement} */
function drawBuses(size, storms, nodes) {
  /** @param {Bus} bus */
  const label = (bus) => {
    const storm = storms.includes(bus) && el("span.mark", {}, icon("overloaded"), t.verdict.storm);
    return el(`div.bus-name.${bus}`, {}, t.bus(bus.toUpperCase()), storm);
  };
  const spec = ["div.buses", size, ...storms.map((bus) => `storm-${bus}`)].join(".");
  return el(spec, {}, label("a"), el("ul", {}, ...nodes), label("b"));
}

/** @type {(nodes: PlantNode[], storms: Bus[], gateway: number) => import("./dom.js").Child[]} */
function draw(nodes, storms, gateway) {
  const cards = (/** @type {PlantNode[]} */ shown) =>
    drawBuses(
      "cards",
      storms,
      shown.map((node) => drawCard(node, gateway)),
    );
  if (nodes.length === 0) return [el("p.empty", {}, t.diagram.noMatch)];
  if (nodes.length <= MOST_CARDS) return [cards(nodes)];

  const rank = (/** @type {PlantNode} */ node) => WORST_FIRST.indexOf(ownHealth(node));
  const ranked = nodes.toSorted((a, b) => rank(a) - rank(b));
  const faulty = nodes.filter((node) => ownHealth(node) !== "ok");
  const worst = ranked.splice(0, Math.min(MOST_CARDS, faulty.length));
  return [
    worst.length > 0 && cards(worst),
    worst.length > 0 && el("h3", {}, `${t.diagram.rest} · ${ranked.length}`),
    drawBuses("tiles", storms, ranked.map(drawTile)),
  ];
}

export function diagram() {
  const body = el("div.diagram");
  /** @type {Picture | undefined} */
  let last;
  /** @type {(text: string) => boolean} */
  let matches = () => true;

  /** @param {Picture} picture */
  function show(picture) {
    last = picture;
    const { nodes, plant } = picture;
    field.hidden = nodes.length <= MOST_CARDS;
    const shown = nodes.filter((node) => matches(`${node.address} ${nameOf(node)}`));
    const storms = BUSES.filter((bus) => hasStorm(nodes, bus));
    const facts = [shown.map((node) => [describe(node), node.pair]), storms, plant.gateway];
    redraw(body, facts, () => draw(shown, storms, plant.gateway));
  }

  const field = search(t.diagram.find, (narrowed) => {
    matches = narrowed;
    if (last) show(last);
  });
  return { element: panel("diagram", t.diagram.title, field, body), show };
}
