// Places nodes so that their distances on the page follow their hop counts (stress majorisation).
// It uses neither chance, costs nor loads, so the same links always give the same map.
export function layout(nodes, pairs) {
  const index = new Map(nodes.map((node, n) => [node, n]));
  const next = nodes.map(() => new Set());
  for (const [a, b] of pairs) {
    next[index.get(a)].add(index.get(b));
    next[index.get(b)].add(index.get(a));
  }
  const hops = nodes.map((_, source) => {
    const far = nodes.map(() => 0), queue = [source];
    for (const at of queue) {
      for (const to of next[at]) if (to !== source && !far[to]) { far[to] = far[at] + 1; queue.push(to); }
    }
    return far.map((count, n) => count || (n === source ? 0 : 2));
  });
  // Start from the distances to four far-apart nodes, so that the map begins unfolded.
  const poles = [0];
  while (poles.length < 5) {
    const apart = nodes.map((_, n) => Math.min(...poles.slice(poles.length > 1).map(pole => hops[pole][n])));
    poles.push(apart.indexOf(Math.max(...apart)));
  }
  const [, a, b, c, d] = poles.map(pole => hops[pole]);
  const points = nodes.map((_, n) => [a[n] - b[n] + Math.cos(n * 2.4) / 4, c[n] - d[n] + Math.sin(n * 2.4) / 4]);
  for (let round = Math.min(200, 2e7 / nodes.length ** 2); round > 0 && nodes.length > 1; round--) {
    points.forEach((point, n) => {
      let x = 0, y = 0, total = 0;
      points.forEach((other, m) => {
        if (m === n) return;
        const wanted = hops[n][m], weight = wanted ** -2;
        const stretch = wanted / (Math.hypot(point[0] - other[0], point[1] - other[1]) || 1);
        x += weight * (other[0] + (point[0] - other[0]) * stretch);
        y += weight * (other[1] + (point[1] - other[1]) * stretch);
        total += weight;
      });
      points[n] = [x / total, y / total];
    });
  }
  return new Map(nodes.map((node, n) => [node, points[n]]));
}
