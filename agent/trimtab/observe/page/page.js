import { add, matching, NAME, NetworkMap, redraw } from "./map.js";

const MOST_LISTED = 12;

const byId = id => document.getElementById(id);
const write = (id, text) => redraw(byId(id), element => { element.textContent = text; });
const map = new NetworkMap(byId("map"), byId("in"), byId("out"));
const view = { link: null, router: null };
let data = null, fetchedAt = 0, chosenByHand = false;

const percent = share => share === null ? "?" : `${Math.round(100 * share)}%`;
const rate = bits => {
  const [size, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([size]) => bits >= size * 0.9995) ?? [1, ""];
  return `${Number((bits / size).toPrecision(3))} ${prefix}bit/s`;
};
function capacity(link) {
  if (!link.capacity_bps) return "capacity unknown";
  const nominal = link.nominal_capacity_bps && link.nominal_capacity_bps !== link.capacity_bps ? `, nominally ${rate(link.nominal_capacity_bps)}` : "";
  return `${rate(link.capacity_bps)}${link.capacity_source ? ` (${link.capacity_source})` : ""}${nominal}`;
}
const intent = link => link.intent ? `Class: ${link.intent}, since ${link.intent_reason}.` : "";
const avoided = link => link.avoided ? `It is avoided: ${link.avoided}. ` : "";
const heat = share => share === null ? "unknown" : share > 1 ? "over" : share > data.hot ? "hot" : share > 0.5 ? "warm" : "cool";
const ago = seconds => seconds < 90 ? `${Math.round(seconds)} s` : seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;

async function refresh() {
  const query = new URLSearchParams({ router: byId("router").value, link: view.link ?? "" });
  try {
    data = await (await fetch(`map.json?${query}`, { signal: AbortSignal.timeout(4000) })).json();
    fetchedAt = performance.now();
    draw();
  } finally {
    showAge();
  }
}

function showAge() {
  const silence = (performance.now() - fetchedAt) / 1000;
  let why = null;
  if (!data || silence > 5) why = "the agent does not answer";
  else if (data.problem) why = data.problem;
  const age = data?.age_seconds == null ? "No data" : `This data is ${ago(data.age_seconds + silence)} old`;
  write("stale", why ? `${age}: ${why}.` : "");
  byId("stale").hidden = !why;
  document.body.classList.toggle("stale", Boolean(why));
}

function offer(select, choices) {
  if ([...select.options].map(option => option.value).join() !== choices.join()) {
    select.replaceChildren(...choices.map(choice => new Option(choice, choice)));
  }
  select.hidden = choices.length < 2;
}

function choose(link) {
  view.link = link;
  chosenByHand = true;
  draw();
  refresh().catch(() => {});
}

const shownArea = () => data?.areas.find(one => one.area === byId("area").value);
const busiestFirst = (a, b) => (b.utilization ?? -1) - (a.utilization ?? -1);

// A multipoint interface is drawn once for each neighbour, but has one load and one cost.
function interfacesOf(area) {
  const found = new Map();
  for (const link of area.links) found.set(link.id, { ...link, ends: [...found.get(link.id)?.ends ?? [], link.to] });
  return [...found.values()].sort(busiestFirst);
}

function draw() {
  offer(byId("router"), data.routers);
  offer(byId("area"), data.areas.map(area => area.area));
  const area = shownArea();
  if (!area) return;
  const names = new Map(data.areas.flatMap(one => one.routers).map(router => [router.id, router.name]));
  const named = text => text.replace(/\d+\.\d+\.\d+\.\d+/g, id => names.get(id) ?? id);
  const title = link => `${named(link.from)} ${link.name} → ${link.ends.length > 1 ? `${link.ends.length} neighbours` : named(link.to)}`;
  write("who", `${named(data.router_id)} · policy ${data.policy} · ${data.mode}`);

  const interfaces = interfacesOf(area), busiest = interfaces.filter(link => link.utilization !== null);
  const asked = view.link, chosen = interfaces.find(link => link.id === view.link);
  if (!chosenByHand && !(chosen?.utilization > (busiest[0]?.utilization ?? 0) - 0.2)) view.link = busiest[0]?.id ?? null;
  if (view.link !== asked) setTimeout(() => refresh().catch(() => {}));
  const hot = busiest.filter(link => link.utilization > data.hot);
  map.show(sceneOf(area, hot));
  drawSummary(area, busiest, hot);
  drawFound(area, interfaces, title);
  const down = interfaces.filter(link => link.down && !(link.back < link.id)).slice(0, MOST_LISTED);
  listLinks(byId("busiest"), [...down, ...busiest.slice(0, Math.max(5, Math.min(MOST_LISTED, hot.length)))], title);
  drawAdvice(area.advice ?? [], interfaces, named);
  write("chosen", chosen ? `${title(chosen)}, cost ${chosen.cost}, ${capacity(chosen)}` : "Load history");
  write("intent", chosen ? `${chosen.down ? "It is down. " : ""}${avoided(chosen)}${intent(chosen)}` : "");
  drawHistory(byId("history"), data.history.link === view.link ? data.history : { ...data.history, utilization: [] });
  redraw(byId("decisions"), list => drawDecisions(list, named));
}

function sceneOf(area, hot) {
  const advice = new Map((area.advice ?? []).map(item => [item.link, item.cost]));
  const owners = new Set(hot.slice(0, MOST_LISTED).map(link => link.from)), labelled = new Set();
  const neighbours = new Set(area.links.filter(link => link.from === view.router).map(link => link.to));
  const links = [...area.links].sort(busiestFirst).map(link => {
    const label = labelled.has(link.id) ? null : labelOf(link, advice.get(link.id));
    labelled.add(link.id);
    const marks = [link.id === view.link && "chosen", [link.from, link.to].includes(view.router) && "near"];
    return {
      ...link, label, kind: [link.silent || link.down ? "dead" : heat(link.utilization), ...marks.filter(Boolean)].join(" "), width: link.utilization > data.hot ? 2 : 1,
      title: `${link.name}: ${link.down ? "down, " : link.silent ? "silent, " : ""}${percent(link.utilization)} of ${capacity(link)}, cost ${link.cost}${faults(link)}. ${avoided(link)}${intent(link)}`,
    };
  });
  const routers = area.routers.map(router => {
    const isMe = router.id === data.router_id, isFound = router.id === view.router;
    const kind = isMe ? "me" : router.watched ? "watched" : router.reporting ? "" : "silent";
    return {
      id: router.id, title: `${router.name} (${router.id})${router.watched ? ", only watched" : ""}`,
      kind: isFound ? `${kind} found` : kind, size: isFound ? 8 : 0,
      label: router.name + (router.down ? " (down)" : router.draining ? " (draining)" : "") + (router.splits ? " (splits)" : ""),
      rank: isFound ? -1 : isMe || owners.has(router.id) ? 2 : neighbours.has(router.id) ? 3 : NAME,
    };
  });
  return { key: area.area, routers, lans: area.lans, links: links.reverse() };
}

function faults(link) {
  return (link.loss >= 0.005 ? `, ${percent(link.loss)} lost` : "") + (link.flaps ? `, flaps: ${link.flaps}` : "");
}

function labelOf(link, advisedCost) {
  const load = percent(link.utilization) + (link.degraded ? ` of ${rate(link.capacity_bps)}` : "");
  // Among labels of one kind, the busier link's is placed first.
  const label = (rank, kind, text) => ({ rank: rank + 0.5 / (1 + link.utilization), kind, text });
  if (link.down) return label(0, "over", "down");
  if (link.silent) return label(0, "over", "silent");
  if (link.fault) return label(0, "over", `${load} ${link.fault === "lossy" ? `loses ${percent(link.loss)}` : link.fault}`);
  if (link.avoided) return label(0, "barred", `${load} avoided`);
  if (["override", "pinned", "drained"].includes(link.barred)) return label(0, "barred", `${load} ${link.barred}`);
  if (link.cost !== link.baseline) return label(0, "changed", `${load} cost ${link.baseline}→${link.cost}`);
  if (advisedCost) return label(0, "advised", `${load} set cost ${advisedCost}`);
  if (link.utilization > 1 || link.degraded) return label(1, "over", load);
  if (link.utilization > data.hot) return label(2, "hot", load);
  if (link.intent && link.intent !== "ordinary") return label(3, "barred", `${load} ${link.intent}`);
  return link.utilization >= 0.01 ? label(NAME + 1, "", load) : null;
}

function drawSummary(area, measured, hot) {
  const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
  const watched = area.routers.filter(router => router.watched).length;
  const silent = area.routers.filter(router => !router.reporting && !router.watched).length;
  const routers = [count(area.routers.length, "router"), watched && `${watched} only watched`, silent && `${silent} not reporting`];
  const links = `${hot.length} of ${count(measured.length, "measured link")} over ${percent(data.hot)}`;
  const downIn = one => one.links.filter(link => link.down && !(link.back < link.id)).length;
  const elsewhere = data.areas.filter(one => one !== area).map(one => {
    const hot = interfacesOf(one).filter(link => link.utilization > data.hot).length;
    return ` Area ${one.area}: ${count(hot, "link")} over ${percent(data.hot)}${downIn(one) ? `, ${downIn(one)} down` : ""}.`;
  });
  write("summary", `${routers.filter(Boolean).join(", ")}; ${links}${downIn(area) ? `; ${downIn(area)} down` : ""}.${elsewhere.join("")}`);
  write("warm", `to ${percent(data.hot)}`);
  byId("gathering").hidden = !area.gathering;
}

function listButtons(list, items, fill) {
  redraw(list, wanted => {
    for (const item of items) fill(add(add(wanted, "li", { "data-key": item.id ?? item.link }), "button"), item);
  });
}

function goTo(link) {
  map.centreOn([link.from, ...link.ends]);
  choose(link.id);
}

function listLinks(list, links, title) {
  listButtons(list, links, (button, link) => {
    add(button, "span", {}, title(link));
    add(button, "b", { class: link.down ? "over" : heat(link.utilization) }, link.down ? "down" : percent(link.utilization));
    button.onclick = () => goTo(link);
  });
}

function drawAdvice(advice, interfaces, named) {
  byId("advised").hidden = !advice.length;
  listButtons(byId("advice"), advice, (button, item) => {
    const link = interfaces.find(one => one.id === item.link);
    add(button, "span", {}, named(item.name));
    add(button, "b", { class: "advised" }, `cost ${link ? `${link.cost} → ` : ""}${item.cost}`);
    add(button.parentNode, "p", {}, named(item.text));
    if (link) button.onclick = () => goTo(link);
  });
}

function drawFound(area, interfaces, title) {
  const text = byId("find").value.trim(), router = area.routers.find(one => one.id === view.router);
  const others = matching(area.routers, text).filter(one => one !== router);
  byId("found").hidden = !router && !text;
  write("found-name", router ? `${router.name}${router.name === router.id ? "" : ` (${router.id})`}` : `No router in this area matches “${text}”`);
  const own = interfaces.filter(link => link.from === view.router);
  listLinks(byId("found-links"), own.slice(0, 5), title);
  const state = router?.watched ? "It is only watched: its costs are never written. " : router?.reporting === false ? "It does not report. " : "";
  write("found-state", state + (own.length > 5 ? `These are the busiest of its ${own.length} links.` : ""));
  redraw(byId("others"), line => {
    line.append(others.length ? "Also matching: " : "");
    for (const other of others.slice(0, 6)) add(line, "button", {}, other.name).onclick = () => showRouter(other.id);
    if (others.length > 6) line.append(`and ${others.length - 6} more`);
  });
}

function showRouter(id) {
  view.router = id;
  draw();
  if (id) map.centreOn([id]);
  else map.zoomBy(0);
}

// A router that is not in the area shown is looked for in the others.
function find() {
  if (!shownArea()) return;
  const text = byId("find").value, area = [shownArea(), ...data.areas].find(one => matching(one.routers, text).length);
  if (area) byId("area").value = area.area;
  showRouter(area ? matching(area.routers, text)[0].id : null);
}

function drawHistory(svg, { every_seconds: every, utilization: points }) {
  const top = 1.1 * Math.max(1, ...points), y = share => 100 - 95 * share / top, steps = Math.max(points.length - 1, 6);
  svg.replaceChildren();
  add(svg, "path", { class: "floor", d: "M40 100H355" });
  add(svg, "path", { class: "full", d: `M40 ${y(1)}H355` });
  const line = points.map((point, n) => point === null ? "" : `${points[n - 1] == null ? "M" : "L"}${355 - 315 * (points.length - 1 - n) / steps} ${y(point)}`);
  add(svg, "path", { class: "load", d: line.join("") });
  for (const [x, at, text] of [[18, y(1) + 4, "100%"], [25, 104, "0"], [68, 116, `${ago(steps * every)} ago`], [343, 116, "now"]]) {
    add(svg, "text", { x, y: at }, text);
  }
}

function drawDecisions(list, named) {
  const changes = new Map();
  for (const wait of data.recommendations) {
    const item = add(list, "li", { "data-key": wait.id });
    add(item, "b", {}, `${wait.interface}: cost ${wait.old_cost} → ${wait.cost} awaits 'trimtab approve ${wait.id}'`);
    add(item, "p", {}, named(wait.text));
  }
  const waiting = list.children.length;
  for (const news of data.decisions) {
    const place = `${named(news.router)} ${news.interface}`.trim();
    if (news.kind === "outcome" && changes.has(place)) {
      add(changes.get(place), "p", { class: "outcome" }, `Outcome: ${news.reason}; ${named(news.text)}`);
      continue;
    }
    const item = list.insertBefore(add(list, "li", { "data-key": `${news.router} ${news.serial}`, class: news.is_past ? "past" : "" }), list.children[waiting]);
    add(item, "time", {}, `${ago(news.seconds_ago)} ago`);
    add(item, "b", {}, `${place}: ${news.kind === "change" ? `cost ${news.old_cost} → ${news.new_cost}, ` : ""}${news.reason}${news.is_past ? " (no longer)" : ""}`);
    add(item, "p", {}, named(news.text));
    // What follows a rollback is the verdict on the change that it undid.
    if (news.kind === "change" && news.reason !== "rollback") changes.set(place, item);
  }
  if (!list.children.length) add(list, "li", {}, "None yet.");
}

map.onlink = choose;
map.onrouter = id => { view.router = id === view.router ? null : id; draw(); };
byId("find").oninput = find;
byId("router").onchange = byId("area").onchange = () => refresh();

(async function poll() {
  await refresh().catch(() => {});
  setTimeout(poll, 2000);
})();
