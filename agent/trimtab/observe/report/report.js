// The maps of `analyze --report`. It follows layout.js and map.js in one script.
const kindOfLoad = load => load === undefined ? "unknown" : load > 1 ? "over" : load > 0.9 ? "hot" : load > 0.6 ? "warm" : "cool";

for (const section of document.querySelectorAll("section.area")) {
  const part = name => section.querySelector(`.${name}`), area = JSON.parse(part("data").textContent);
  const map = new NetworkMap(part("map"), part("in"), part("out"));
  const rows = [...section.querySelectorAll("tr[data-failure]")];
  let chosen = null, found = null;

  const byWeakness = link => ({
    kind: link.cuts_off ? "over" : link.is_costly ? "warm" : "sound",
    says: link.cuts_off ? `; its loss cuts off ${link.cuts_off}` : "",
    // A large mesh has many single routers on one link, which would drown the links that serve more.
    isHeavy: link.is_costly || link.cuts_off > area.routers.length / 100,
  });
  const byLoad = load => {
    const text = `${Math.round(load * 100)}%`, kind = kindOfLoad(load);
    return { kind, says: load === undefined ? "" : `, ${text}`, isHeavy: load > 0.9, label: load > 0.9 && { rank: 1 / load, kind, text } };
  };

  const draw = () => {
    const failure = area.failures[chosen] ?? { routers: [], links: [], stranded: [], says: "" };
    const stranded = new Set(failure.stranded), loads = failure.loads ?? area.loads;
    const links = area.links.map(link => {
      const ends = [link.from, link.to], isChosen = failure.links.includes(link.id);
      const isByFailed = ends.some(end => failure.routers.includes(end));
      const { kind, says, isHeavy, label } = loads ? byLoad(isChosen || isByFailed ? undefined : loads[link.id]) : byWeakness(link);
      const marks = [isChosen && "chosen", (isByFailed || ends.includes(found)) && "near", link.is_virtual && "virtual"];
      const title = `${link.id}${link.is_virtual ? " (virtual)" : ""}, cost ${link.cost}${says}`;
      return { ...link, title, label, kind: [kind, ...marks.filter(Boolean)].join(" "), width: isHeavy ? 2 : 1 };
    });
    const routers = area.routers.map(router => {
      const hasFailed = failure.routers.includes(router.id), isMarked = hasFailed || router.id === found, isWeak = router.cuts_off > 0;
      const isStranded = stranded.has(router.id);
      const kinds = [hasFailed ? "failed" : isStranded ? "stranded" : isWeak && "weak", router.is_listed && "listed", router.id === found && "found"];
      const loss = isWeak ? `; its loss cuts off ${router.cuts_off}` : "";
      return {
        id: router.id, label: router.id, title: `${router.id}, ${router.neighbours} neighbours${loss}`,
        kind: kinds.filter(Boolean).join(" "), size: isMarked || router.is_listed ? 8 : isStranded ? 4 : 0,
        rank: isMarked ? -1 : isStranded ? 2 : router.is_listed ? 1 / (2 + router.cuts_off) : NAME,
      };
    });
    links.sort((a, b) => a.width - b.width || a.cuts_off - b.cuts_off);
    map.show({ key: area.area, routers, lans: area.lans, links });
    part("says").textContent = failure.says;
    for (const row of rows) row.classList.toggle("chosen", row.dataset.failure === chosen);
  };

  for (const row of rows) {
    row.querySelector("button").onclick = () => {
      chosen = chosen === row.dataset.failure ? null : row.dataset.failure;
      draw();
      map.zoomBy(0);
      part("map").scrollIntoView({ block: "nearest" });
    };
  }
  part("find").oninput = () => {
    found = matching(area.routers.map(({ id, address }) => ({ name: id, id: address })), part("find").value)[0]?.name ?? null;
    part("missing").hidden = Boolean(found) || !part("find").value.trim();
    draw();
    if (found) map.centreOn([found]);
    else map.zoomBy(0);
  };
  draw();
}
