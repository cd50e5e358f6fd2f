// Places nodes so that their distances on the page follow their hop counts (stress majorisation).
// It uses neither chance, costs nor loads, so the same links always give the same map.
const EFFORT = 2e7; // pairs of nodes, over all rounds

export function layout(nodes, pairs) {
  const index = new Map(nodes.map((node, n) => [node, n]));
  const next = nodes.map(() => new Set());
  for (const [a, b] of pairs) {
    next[index.get(a)].add(index.get(b));
    next[index.get(b)].add(index.get(a));
  }
  const lists = next.map(set => [...set]), hops = nodes.map((_, source) => hopsFrom(source, lists));
  const [xs, ys] = unfolded(hops);
  const rounds = nodes.length > 1 ? Math.min(200, EFFORT / nodes.length ** 2) : 0;
  for (let round = 0; round < rounds; round++) relax(xs, ys, hops);
  return new Map(nodes.map((node, n) => [node, [xs[n], ys[n]]]));
}

// A node that cannot be reached counts as two hops away, which keeps it on the page.
function hopsFrom(source, next) {
  const far = new Uint16Array(next.length), queue = [source];
  for (const at of queue) {
    for (const to of next[at]) if (to !== source && !far[to]) { far[to] = far[at] + 1; queue.push(to); }
  }
  for (let n = 0; n < far.length; n++) if (!far[n] && n !== source) far[n] = 2;
  return far;
}

// Start from the distances to four far-apart nodes, so that the map begins unfolded.
function unfolded(hops) {
  const poles = [0];
  while (poles.length < 5) {
    const apart = hops.map((_, n) => Math.min(...poles.slice(poles.length > 1).map(pole => hops[pole][n])));
    poles.push(apart.indexOf(Math.max(...apart)));
  }
  const [, a, b, c, d] = poles.map(pole => hops[pole]);
  return [
    Float64Array.from(hops, (_, n) => a[n] - b[n] + Math.cos(n * 2.4) / 4),
    Float64Array.from(hops, (_, n) => c[n] - d[n] + Math.sin(n * 2.4) / 4),
  ];
}

function relax(xs, ys, hops) {
  for (let n = 0; n < xs.length; n++) {
    const wanted = hops[n];
    let x = 0, y = 0, total = 0;
    for (let m = 0; m < xs.length; m++) {
      if (m === n) continue;
      const dx = xs[n] - xs[m], dy = ys[n] - ys[m], weight = 1 / (wanted[m] * wanted[m]);
      const stretch = wanted[m] / (Math.sqrt(dx * dx + dy * dy) || 1);
      x += weight * (xs[m] + dx * stretch);
      y += weight * (ys[m] + dy * stretch);
      total += weight;
    }
    xs[n] = x / total;
    ys[n] = y / total;
  }
}
