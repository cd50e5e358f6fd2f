import { layout } from "./layout.js";

export const percent = share => share === null ? "?" : `${Math.round(100 * share)}%`;
export const rate = bits => {
  const [size, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([size]) => bits >= size * 0.9995) ?? [1, ""];
  return `${Number((bits / size).toPrecision(3))} ${prefix}bit/s`;
};
export function capacity(link) {
  if (!link.capacity_bps) return "capacity unknown";
  const nominal = link.nominal_capacity_bps && link.nominal_capacity_bps !== link.capacity_bps ? `, nominally ${rate(link.nominal_capacity_bps)}` : "";
  return `${rate(link.capacity_bps)}${link.capacity_source ? ` (${link.capacity_source})` : ""}${nominal}`;
}
export const heat = share => share === null ? "unknown" : share > 1 ? "over" : share > 0.9 ? "hot" : share > 0.5 ? "warm" : "cool";

// Text from routers only ever becomes a text node.
export function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// A link that fails or a router that leaves moves nothing: an area is laid out again only when it gains a node.
const placed = new Map();
function places(area) {
  const nodes = [...area.routers.map(router => router.id), ...area.lans];
  if (!nodes.every(node => placed.get(area.area)?.has(node))) {
    placed.set(area.area, layout(nodes, area.links.map(link => [link.from, link.to])));
  }
  return placed.get(area.area);
}

function onPage(points, width, height, view) {
  const span = axis => {
    const values = [...points.values()].map(point => point[axis]);
    return [Math.min(...values), Math.max(...values)];
  };
  const spans = [span(0), span(1)], sizes = spans.map(([low, high]) => Math.max(high - low, 0.5));
  const axes = (sizes[0] >= sizes[1]) === (width >= height) ? [0, 1] : [1, 0];
  return node => axes.map((axis, n) => {
    const room = n ? height : width, share = (points.get(node)[axis] - (spans[axis][0] + spans[axis][1]) / 2) / sizes[axis];
    return room / 2 + (share * (room - 90) + view.shift[n]) * view.zoom;
  });
}

export function drawMap(svg, area, me, view, choose) {
  const { width, height } = svg.getBoundingClientRect(), at = onPage(places(area), width, height, view);
  const room = Math.sqrt(width * height / area.routers.length) * view.zoom, labels = [];
  const radius = Math.max(3, Math.min(9, room / 14)), thick = Math.max(1.5, Math.min(6, room / 30));
  const wire = link => [link.id, link.back ?? link.id].sort()[0], bundles = new Map();
  const bundle = link => [link.from, link.to].sort().join();
  for (const link of area.links) bundles.set(bundle(link), [...new Set([...bundles.get(bundle(link)) ?? [], wire(link)])].sort());
  svg.replaceChildren();
  for (const link of [...area.links].sort((a, b) => a.utilization - b.utilization)) {
    const [from, to] = [at(link.from), at(link.to)], length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
    const isLan = area.lans.includes(link.to), wires = link.back || isLan ? bundles.get(bundle(link)) : [wire(link)];
    const aside = (wires.indexOf(wire(link)) - (wires.length - 1) / 2) * (link.from < link.to ? 1 : -1) * 5 * thick / length;
    const reach = isLan ? 1 : 0.5 - 1 / length;
    const end = [from[0] + (to[0] - from[0]) * reach - (to[1] - from[1]) * aside, from[1] + (to[1] - from[1]) * reach + (to[0] - from[0]) * aside];
    const half = add(svg, "path", {
      class: `half ${heat(link.utilization)} ${link.id === view.link ? "chosen" : ""}`, "data-link": link.id,
      d: `M${from}L${end}`, "stroke-width": thick * (link.utilization > 0.9 ? 2 : 1),
    });
    add(half, "title", {}, `${link.name}: ${percent(link.utilization)} of ${capacity(link)}, cost ${link.cost}`);
    half.onclick = () => choose(link.id);
    const [x, y] = [0, 1].map(n => from[n] * 0.35 + end[n] * 0.65), load = percent(link.utilization) + (link.degraded ? ` of ${rate(link.capacity_bps)}` : "");
    if (["override", "pinned"].includes(link.barred)) labels.push([0, x, y, "barred", `${load} ${link.barred}`]);
    else if (link.cost !== link.baseline) labels.push([0, x, y, "changed", `${load} cost ${link.baseline}→${link.cost}`]);
    else if (link.utilization > 1 || link.degraded) labels.push([1, x, y, "over", load]);
    else if (link.utilization >= 0.01 && room > 130) labels.push([3, x, y, "", load]);
  }
  for (const lan of area.lans) add(svg, "circle", { class: "lan", cx: at(lan)[0], cy: at(lan)[1], r: radius / 2 });
  for (const router of area.routers) {
    const [cx, cy] = at(router.id), kind = router.id === me ? "me" : router.reporting ? "" : "silent";
    add(add(svg, "circle", { class: kind, cx, cy, r: radius }), "title", {}, `${router.name} (${router.id})`);
    const marks = (router.draining ? " (draining)" : "") + (router.splits ? " (splits)" : "");
    labels.push([router.id === me ? 1 : 2, cx, cy - radius - 9, "name", router.name + marks]);
  }
  // The most telling labels come first, and one that would cover another waits for a closer zoom.
  const taken = [];
  for (const [, x, y, kind, text] of labels.sort((a, b) => a[0] - b[0])) {
    const half = 3.9 * text.length + 2, left = x < 0 || x > width ? x : Math.max(half, Math.min(width - half, x));
    if (taken.some(([a, b, other]) => Math.abs(a - left) < half + other && Math.abs(b - y) < 17)) continue;
    taken.push([left, y, half]);
    add(svg, "text", { class: kind, x: left, y: y + 4 }, text);
  }
}
