// The map of `analyze --report`. It follows layout.js and map.js in one script.
for (const section of document.querySelectorAll("section.area")) {
  const part = name => section.querySelector(`.${name}`), area = JSON.parse(part("data").textContent);
  const map = new NetworkMap(part("map"), part("in"), part("out"));
  const rows = [...section.querySelectorAll("tr[data-failure]")];
  let chosen = null, found = null;

  const draw = () => {
    const failure = area.failures[chosen] ?? { links: [], stranded: [] }, stranded = new Set(failure.stranded);
    const links = area.links.map(link => {
      const kind = link.cuts_off ? "over" : link.is_costly ? "warm" : "sound";
      const title = `${link.id}${link.is_virtual ? " (virtual)" : ""}, cost ${link.cost}${link.cuts_off ? `; its loss cuts off ${link.cuts_off}` : ""}`;
      const isNear = [link.from, link.to].some(end => end === found || end === failure.router);
      const marks = [failure.links.includes(link.id) && "chosen", isNear && "near", link.is_virtual && "virtual"];
      // A large mesh has many single routers on one link, which would drown the links that serve more.
      const isHeavy = link.is_costly || link.cuts_off > area.routers.length / 100;
      return { ...link, title, kind: [kind, ...marks.filter(Boolean)].join(" "), width: isHeavy ? 2 : 1 };
    });
    const routers = area.routers.map(router => {
      const isMarked = [failure.router, found].includes(router.id), isWeak = router.cuts_off > 0;
      const kinds = [stranded.has(router.id) ? "stranded" : isWeak && "weak", router.is_listed && "listed", isMarked && "found"];
      const loss = isWeak ? `; its loss cuts off ${router.cuts_off}` : "";
      return {
        id: router.id, label: router.id, title: `${router.id}, ${router.neighbours} neighbours${loss}`,
        kind: kinds.filter(Boolean).join(" "), size: isMarked || router.is_listed ? 8 : stranded.has(router.id) ? 4 : 0,
        rank: isMarked ? -1 : router.is_listed ? 1 / (2 + router.cuts_off) : NAME,
      };
    });
    links.sort((a, b) => a.width - b.width || a.cuts_off - b.cuts_off);
    map.show({ key: area.area, routers, lans: area.lans, links });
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
    const routers = area.routers.map(({ id }) => ({ id, name: id }));
    found = matching(routers, part("find").value)[0]?.id ?? null;
    part("missing").hidden = Boolean(found) || !part("find").value.trim();
    draw();
    if (found) map.centreOn([found]);
    else map.zoomBy(0);
  };
  draw();
}
