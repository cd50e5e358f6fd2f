import { add, capacity, drawMap, heat, percent } from "./map.js";

const byId = id => document.getElementById(id);
const view = { zoom: 1, shift: [0, 0], link: null };
let data = null, fetchedAt = 0, chosenByHand = false;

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
  byId("stale").textContent = why ? `${age}: ${why}.` : "";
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
  refresh();
}

function draw() {
  offer(byId("router"), data.routers);
  offer(byId("area"), data.areas.map(area => area.area));
  const area = data.areas.find(one => one.area === byId("area").value);
  if (!area) return;
  const names = new Map(data.areas.flatMap(one => one.routers).map(router => [router.id, router.name]));
  const named = text => text.replace(/\d+\.\d+\.\d+\.\d+/g, id => names.get(id) ?? id);
  const title = link => `${named(link.from)} ${link.name} → ${named(link.to)}`;
  byId("who").textContent = `${named(data.router_id)} · policy ${data.policy} · ${data.mode}`;

  const busiest = area.links.filter(link => link.utilization !== null).sort((a, b) => b.utilization - a.utilization);
  const asked = view.link, chosen = area.links.find(link => link.id === view.link);
  if (!chosenByHand && !(chosen?.utilization > (busiest[0]?.utilization ?? 0) - 0.2)) view.link = busiest[0]?.id ?? null;
  if (view.link !== asked) setTimeout(() => refresh().catch(() => {}));
  drawMap(byId("map"), area, data.router_id, view, choose);
  byId("busiest").replaceChildren();
  for (const link of busiest.slice(0, 5)) {
    const button = add(add(byId("busiest"), "li"), "button");
    add(button, "span", {}, title(link));
    add(button, "b", { class: heat(link.utilization) }, percent(link.utilization));
    button.onclick = () => choose(link.id);
  }
  byId("chosen").textContent = chosen ? `${title(chosen)}, cost ${chosen.cost}, ${capacity(chosen)}` : "Load history";
  drawHistory(byId("history"), data.history);
  drawDecisions(byId("decisions"), named);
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
  list.replaceChildren();
  for (const wait of data.recommendations) {
    const item = add(list, "li");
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
    const item = list.insertBefore(add(list, "li"), list.children[waiting]);
    add(item, "time", {}, `${ago(news.seconds_ago)} ago`);
    add(item, "b", {}, `${place}: ${news.kind === "change" ? `cost ${news.old_cost} → ${news.new_cost}, ` : ""}${news.reason}`);
    add(item, "p", {}, named(news.text));
    if (news.kind === "change") changes.set(place, item);
  }
  if (!list.children.length) add(list, "li", {}, "None yet.");
}

function zoom(factor) {
  view.zoom = Math.max(1, Math.min(12, view.zoom * factor));
  if (view.zoom === 1) view.shift = [0, 0];
  byId("map").classList.toggle("zoomed", view.zoom > 1);
  if (data) draw();
}

let pointer = null;
byId("map").onpointerdown = event => { pointer = [event.clientX, event.clientY]; };
byId("map").onpointermove = event => {
  if (!event.buttons || !pointer || view.zoom === 1) return;
  view.shift = [event.clientX, event.clientY].map((now, n) => view.shift[n] + (now - pointer[n]) / view.zoom);
  pointer = [event.clientX, event.clientY];
  draw();
};
byId("in").onclick = () => zoom(1.6);
byId("out").onclick = () => zoom(1 / 1.6);
byId("router").onchange = byId("area").onchange = () => refresh();
onresize = () => zoom(1);

(async function poll() {
  await refresh().catch(() => {});
  setTimeout(poll, 2000);
})();
