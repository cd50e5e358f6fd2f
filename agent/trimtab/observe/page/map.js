// Draws a map that can be zoomed, dragged and searched. The agent's page and `analyze --report` both use it.
import { layout } from "./layout.js";

const MOST_ZOOM = 16;
const REACH = 22; // pixels by which a finger may miss a link
// Pixels of room for each router: only what matters is drawn in full; its neighbourhood can be read; all is labelled.
const CROWDED = 60, CLOSE_UP = 110, SPACIOUS = 130;
const ALWAYS_NAMED = 200; // routers; in a crowd of more, names would hide the hot links
export const NAME = 10; // the rank of an ordinary router's label; higher ranks wait for plenty of room

// Text from routers only ever becomes a text node.
export function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Makes the parent's children what `fill` would, but keeps each node that it can, and so the selection and the focus.
export function redraw(parent, fill) {
  const wanted = parent.cloneNode(false);
  fill(wanted);
  patch(parent, wanted);
}

function patch(node, wanted) {
  if (node.nodeType === Node.TEXT_NODE) return node.data === wanted.data || (node.data = wanted.data);
  for (const { name, value } of wanted.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  node.onclick = wanted.onclick;
  const kindOf = child => `${child.nodeName} ${child.dataset?.key ?? ""}`, spare = [...node.childNodes];
  const pairs = [...wanted.childNodes].map(child => {
    const place = spare.findIndex(old => kindOf(old) === kindOf(child));
    return [place < 0 ? child : spare.splice(place, 1)[0], child];
  });
  for (const old of spare) old.remove();
  pairs.forEach(([kept, child], place) => {
    if (kept !== child) patch(kept, child);
    // Moving a node would take the focus from it, so the others are moved round the one that has it.
    if (kept.contains(document.activeElement)) while (node.childNodes[place] !== kept) node.append(node.childNodes[place]);
    else if (node.childNodes[place] !== kept) node.insertBefore(kept, node.childNodes[place] ?? null);
  });
}

// The routers whose name or id holds the text, exact matches first.
export function matching(routers, text) {
  const wanted = text.trim().toLowerCase();
  const rank = router => Math.min(...[router.name, router.id].map(word => word.toLowerCase()).map(
    word => word === wanted ? 0 : word.startsWith(wanted) ? 1 : word.includes(wanted) ? 2 : 3));
  const ranked = wanted ? routers.map(router => [rank(router), router]).filter(([place]) => place < 3) : [];
  return ranked.sort((a, b) => a[0] - b[0]).map(([, router]) => router);
}

// A scene is { key, routers, lans, links }.
//   A router is { id, name, title, kind, label, rank, size }; a label of lower rank is placed first.
//   A link is one direction: { id, from, to, back, title, kind, width, label }, where a label is { rank, kind, text }.
// Later links are drawn over earlier ones.
export class NetworkMap {
  #svg; #scene = null; #placed = new Map(); #zoom = 1; #shift = [0, 0]; #frame = 0; #dragged = false;
  onlink = () => {};
  onrouter = () => {};

  constructor(svg, zoomIn, zoomOut) {
    this.#svg = svg;
    zoomIn.onclick = () => this.zoomBy(1.6);
    zoomOut.onclick = () => this.zoomBy(1 / 1.6);
    new ResizeObserver(() => this.#draw()).observe(svg); // a scrollbar resizes the map, but not the window
    let pointer = null;
    svg.onpointerdown = event => { pointer = [event.clientX, event.clientY]; this.#dragged = false; };
    svg.onpointermove = event => {
      if (!event.buttons || !pointer || this.#zoom === 1) return;
      const moved = [event.clientX - pointer[0], event.clientY - pointer[1]];
      if (!this.#dragged && Math.hypot(...moved) < 4) return;
      this.#shift = this.#shift.map((shift, n) => shift + moved[n] / this.#zoom);
      [pointer, this.#dragged] = [[event.clientX, event.clientY], true];
      this.#frame ||= requestAnimationFrame(() => { this.#frame = 0; this.#draw(); });
    };
    svg.onclick = ({ target: { dataset }, clientX, clientY }) => {
      if (this.#dragged) return;
      const { left, top } = svg.getBoundingClientRect(), link = dataset.link ?? this.#linkNear(clientX - left, clientY - top);
      if (dataset.router) this.onrouter(dataset.router);
      else if (link) this.onlink(link);
    };
  }

  #linkNear(x, y) {
    let nearest = null, least = REACH;
    for (const half of this.#svg.querySelectorAll(".half")) {
      const [a, b, c, d] = half.getAttribute("d").split(/[ML,]/).slice(1).map(Number);
      const along = Math.max(0, Math.min(1, ((x - a) * (c - a) + (y - b) * (d - b)) / ((c - a) ** 2 + (d - b) ** 2 || 1)));
      const distance = Math.hypot(a + along * (c - a) - x, b + along * (d - b) - y);
      if (distance < least) [nearest, least] = [half.dataset.link, distance];
    }
    return nearest;
  }

  // A link that fails or a router that leaves moves nothing: a scene is laid out again only when it gains a node.
  show(scene) {
    const nodes = [...scene.routers.map(router => router.id), ...scene.lans];
    if (!nodes.every(node => this.#placed.get(scene.key)?.has(node))) {
      this.#placed.set(scene.key, layout(nodes, scene.links.map(link => [link.from, link.to])));
    }
    if (scene.key !== this.#scene?.key) [this.#zoom, this.#shift] = [1, [0, 0]];
    this.#scene = scene;
    this.#draw();
  }

  zoomBy(factor) {
    this.#zoom = Math.max(1, Math.min(MOST_ZOOM, this.#zoom * factor));
    if (this.#zoom < 1.01) [this.#zoom, this.#shift] = [1, [0, 0]];
    this.#draw();
  }

  // Brings these nodes to the middle, as close as shows them all. A small map is legible as it is, and stays whole.
  centreOn(nodes) {
    const { width, height } = this.#svg.getBoundingClientRect(), points = nodes.map(this.#fitted(width, height));
    const bounds = [0, 1].map(n => [Math.min(...points.map(point => point[n])), Math.max(...points.map(point => point[n]))]);
    const fitting = Math.min(...[width, height].map((room, n) => (room - 160) / (bounds[n][1] - bounds[n][0])));
    this.#zoom = Math.min(fitting, Math.max(this.#zoom, CLOSE_UP / this.#room(width, height)));
    this.#shift = bounds.map(([low, high]) => -(low + high) / 2);
    this.zoomBy(1);
  }

  #room(width, height) {
    return Math.sqrt(width * height / this.#scene.routers.length);
  }

  // Each node's offset from the middle, in pixels, when the whole map is shown.
  #fitted(width, height) {
    const points = this.#placed.get(this.#scene.key);
    const spans = [0, 1].map(axis => {
      const values = [...points.values()].map(point => point[axis]);
      return [Math.min(...values), Math.max(...values)];
    });
    const sizes = spans.map(([low, high]) => Math.max(high - low, 0.5));
    const axes = (sizes[0] >= sizes[1]) === (width >= height) ? [0, 1] : [1, 0];
    return node => axes.map((axis, n) => (points.get(node)[axis] - (spans[axis][0] + spans[axis][1]) / 2) / sizes[axis] * ((n ? height : width) - 90));
  }

  #draw() {
    if (!this.#scene) return;
    const svg = this.#svg, { width, height } = svg.getBoundingClientRect(), fitted = this.#fitted(width, height);
    const at = node => fitted(node).map((offset, n) => (n ? height : width) / 2 + (offset + this.#shift[n]) * this.#zoom);
    const room = this.#room(width, height) * this.#zoom, radius = Math.max(2.5, Math.min(9, room / 14));
    svg.classList.toggle("zoomed", this.#zoom > 1);
    svg.classList.toggle("crowded", room < CROWDED);
    svg.classList.toggle("large", this.#room(width, height) < CROWDED);
    svg.replaceChildren();
    const labels = [...drawLinks(svg, this.#scene, at, room), ...drawNodes(svg, this.#scene, at, radius)];
    const hasRoomForNames = room >= CROWDED || this.#scene.routers.length <= ALWAYS_NAMED;
    const isDue = ({ rank }) => rank < NAME || (rank === NAME ? hasRoomForNames : room > SPACIOUS);
    drawLabels(svg, labels.filter(isDue), width, height);
  }
}

function drawLinks(svg, { links, lans }, at, room) {
  const thick = Math.max(1, Math.min(6, room / 30)), labels = [];
  const wire = link => [link.id, link.back ?? link.id].sort()[0], bundles = new Map();
  const bundle = link => [link.from, link.to].sort().join();
  for (const link of links) bundles.set(bundle(link), [...new Set([...bundles.get(bundle(link)) ?? [], wire(link)])].sort());
  for (const link of links) {
    const [from, to] = [at(link.from), at(link.to)], length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
    const isLan = lans.includes(link.to), wires = link.back || isLan ? bundles.get(bundle(link)) : [wire(link)];
    const aside = (wires.indexOf(wire(link)) - (wires.length - 1) / 2) * (link.from < link.to ? 1 : -1) * 5 * thick / length;
    const reach = isLan ? 1 : 0.5 - 1 / length;
    const end = [from[0] + (to[0] - from[0]) * reach - (to[1] - from[1]) * aside, from[1] + (to[1] - from[1]) * reach + (to[0] - from[0]) * aside];
    const half = add(svg, "path", {
      class: `half ${link.kind}`, "data-link": link.id,
      d: `M${from}L${end}`, "stroke-width": link.width > 1 ? Math.max(4.5, thick * link.width) : thick,
    });
    add(half, "title", {}, link.title);
    if (!link.label) continue;
    // On a short link the label would hide what it is about, so it goes underneath.
    const [x, y] = [0, 1].map(n => from[n] * 0.35 + end[n] * 0.65);
    labels.push({ ...link.label, x, y: length < 120 && link.width > 1 ? Math.max(from[1], end[1]) + 12 : y });
  }
  return labels;
}

function drawNodes(svg, { routers, lans }, at, radius) {
  for (const lan of lans) add(add(svg, "circle", { class: "lan", cx: at(lan)[0], cy: at(lan)[1], r: Math.max(2.5, radius / 2) }), "title", {}, lan);
  return [...routers].sort((a, b) => b.rank - a.rank).map(router => {
    const [cx, cy] = at(router.id), r = Math.max(radius, router.size ?? 0);
    add(add(svg, "circle", { class: router.kind, "data-router": router.id, cx, cy, r }), "title", {}, router.title);
    return { rank: router.rank, x: cx, y: cy - r - 9, below: cy + r + 10, mark: router.size && [cx, cy], kind: router.rank < NAME ? "name" : "name plain", text: router.label };
  });
}

// The most telling labels come first, and one that would cover another waits for a closer zoom.
function drawLabels(svg, labels, width, height) {
  const taken = [], marks = labels.map(label => label.mark).filter(Boolean);
  for (const { rank, x, y, below, kind, text } of labels.sort((a, b) => a.rank - b.rank)) {
    if (x < 0 || x > width || y < 0 || y > height) continue;
    const half = 3.9 * text.length + 2, left = Math.max(half, Math.min(width - half, x));
    const isFree = top => !taken.some(([a, b, other]) => Math.abs(a - left) < half + other && Math.abs(b - top) < 17);
    const hidesNoMark = top => !marks.some(([a, b]) => Math.abs(a - left) < half && Math.abs(b - top) < 12);
    const places = (below && rank < NAME ? [y, below] : [y]).filter(isFree), top = places.find(hidesNoMark) ?? places[0];
    if (top === undefined) continue;
    taken.push([left, top, half]);
    add(svg, "text", { class: kind, x: left, y: top + 4 }, text);
  }
}
