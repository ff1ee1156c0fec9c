// The node draws the map, at the size that this asks for. Names enter the page only as text nodes.
"use strict";

const REFRESH_MS = 3000;
const TIMEOUT_MS = 30000;
const REACH_PX = 28;
const NODE_REACH_PX = 18;
const PREFIXES_SHOWN = 12;
const SIDE_MAX_PX = 8000;

const byId = (id) => document.getElementById(id);
const map = byId("map");

let nodes = new Map();
let zoom = 1;
let request = null;
let timer = 0;

const chosenId = () => new URLSearchParams(location.hash.slice(1)).get("node") ?? "";
const linkTo = (id) => `#node=${encodeURIComponent(id)}`;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// As on the map, characters that are invisible or would reorder the line are spelt out.
function printable(text) {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu,
    (character) => "\\u" + character.charCodeAt(0).toString(16).padStart(4, "0"));
}

function nameOf(id) {
  const label = nodes.get(String(id))?.label;
  return label === undefined ? `node ${id}` : printable(label);
}

const isolated = (text) => element("bdi", {}, text);
const nodeLink = (id) => element("a", { href: linkTo(id) }, isolated(nameOf(id)));
const pastLink = (...ends) => element("a", { href: linkToPast(ends), className: "past" }, element("small", {}, "history"));
const note = (...parts) => element("p", { className: "note" }, ...parts);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const figure = (value) => (value == null ? "–" : String(Number(value.toPrecision(3))));
const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
const ifUp = (state, text) => (state === "up" ? text : element("span", { className: "bad" }, state));

function table(id, heads, rows) {
  const row = (tag, cells) =>
    element("tr", {}, ...cells.map((cell) => element(tag, {}, ...[cell].flat())));
  return element("table", { id }, element("thead", {}, row("th", heads)),
    element("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

function linkRow(id, link) {
  const facts = link.properties;
  const [far, own] = link.source === id ? [link.target, facts.forward] : [link.source, facts.reverse];
  const port = own?.port ? [" ", element("small", { className: "note" }, isolated(printable(own.port)))] : [];
  const measured = (text) => (facts.state === "down" ? "–" : text);
  return [[nodeLink(far), ...port, " ", pastLink(id, far)], figure(facts.rate_mbps), ifUp(facts.state, percent(facts.load)),
    measured(percent(facts.loss)), measured(figure(facts.delay_ms))];
}

function pathRow(path) {
  const route = path.hops.flatMap((hop, at) => [at === 0 ? "" : " → ", nodeLink(hop)]);
  if (path.state === "backup") route.push(" ", element("small", { className: "note" }, "backup"));
  if (path.rule !== null) route.push(" ", element("small", { className: "note" }, `rule ${path.rule}`));
  return [route, ifUp(path.state === "backup" ? "up" : path.state, percent(path.share)), figure(path.traffic_mbps), figure(path.delay_ms)];
}

function pathSection(id, heading, paths) {
  const parts = [element("h3", {}, ...heading)];
  if (paths.count === 0) return [...parts, note("None now. A node finds paths when it has traffic for them.")];
  parts.push(table(id, ["Through", "Share", "Mbit/s", "Delay, ms"], paths.busiest.map(pathRow)));
  if (paths.count > paths.busiest.length) parts.push(note(`The busiest of ${paths.count}.`));
  return parts;
}

function nodeDetails(view) {
  const { id, properties } = view.node;
  const states = { silent: "did not answer", unreachable: "cut off", revoked: "revoked" };
  const facts = [`Node ${id}`, properties.gateway && "gateway", states[properties.state],
    properties.version && `braid ${printable(properties.version)}`].filter(Boolean);
  const more = properties.prefixes.length - PREFIXES_SHOWN;
  const self = () => isolated(nameOf(view.self));
  const parts = [
    element("h2", {}, isolated(nameOf(id))),
    note(facts.join(", ")),
    note(properties.prefixes.slice(0, PREFIXES_SHOWN).join(", "), more > 0 ? ` and ${more} more` : ""),
    ...(id === view.self
      ? pathSection("paths", ["Its paths"], view.paths_through)
      : pathSection("paths", ["Paths to it from ", self()], view.paths_to)),
    element("h3", {}, "Links"),
    table("links", ["To", "Mbit/s", "Load", "Loss", "Delay, ms"], view.links.map((link) => linkRow(id, link))),
  ];
  if (id !== view.self && view.paths_through.count > 0)
    parts.push(...pathSection("passing", ["Paths through it from ", self()], view.paths_through));
  return parts;
}

function overview(view) {
  const parts = chosenLink() ? [] : [note("Choose a node on the map to see its links and paths, or a link to see its history.")];
  if (view.links.length === 0) return parts;
  const rows = view.links.map(({ source, target, properties }) => [
    [nodeLink(source), " – ", nodeLink(target), " ", pastLink(source, target)], figure(properties.rate_mbps),
    ifUp(properties.state, percent(properties.load))]);
  return [...parts, element("h3", {}, "Links that are out of use or full"),
    table("troubles", ["Between", "Mbit/s", "Load"], rows)];
}

// Leaves what has not changed alone, so that focus, a selection or an open list survives.
function update(parent, children) {
  const next = parent.cloneNode(false);
  next.append(...children);
  if (!next.isEqualNode(parent)) parent.replaceChildren(...next.childNodes);
}

function showChooser() {
  const options = [...nodes.values()].map(({ id, label }) =>
    new Option(label === undefined ? nameOf(id) : `${nameOf(id)} (${id})`, id));
  options.sort((a, b) => a.text.localeCompare(b.text, undefined, { numeric: true }));
  update(byId("chooser"), [new Option("Whole mesh", ""), ...options]);
  byId("chooser").value = nodes.has(chosenId()) ? chosenId() : "";
}

const parseSvg = (text) => new DOMParser().parseFromString(text, "image/svg+xml").documentElement;
const marks = () => [...map.querySelectorAll("[data-node]")];

// The map gives a link's ends as places in the list of nodes.
function lines() {
  const ids = [...nodes.keys()];
  return [...map.querySelectorAll("[data-ends]")].map((title) =>
    ({ path: title.parentNode, ends: title.dataset.ends.split(" ").map((at) => ids[at]) }));
}

function middleOf(node) {
  const box = node.getBoundingClientRect();
  return { x: box.left + box.width / 2, y: box.top + box.height / 2 };
}

// Whatever was in the middle stays there when the picture's size changes.
function showMap(svg) {
  const x = (map.scrollLeft + map.clientWidth / 2) / map.scrollWidth;
  const y = (map.scrollTop + map.clientHeight / 2) / map.scrollHeight;
  const resized = map.firstChild?.getAttribute("width") !== svg.getAttribute("width");
  const [left, top] = [map.scrollLeft, map.scrollTop];
  map.classList.toggle("zoomed", zoom > 1);
  map.replaceChildren(svg);
  if (resized) map.scrollTo(x * map.scrollWidth - map.clientWidth / 2, y * map.scrollHeight - map.clientHeight / 2);
  else map.scrollTo(left, top);
  marks().find((mark) => mark.dataset.node === chosenId())?.classList.add("chosen");
  const picked = chosenLink()?.ends ?? [];
  for (const { path, ends } of lines()) path.classList.toggle("picked", ends.every((id) => picked.includes(id)));
}

function revealChosen() {
  const mark = map.querySelector(".chosen");
  if (mark === null) return;
  const [at, middle] = [middleOf(mark), middleOf(map)];
  map.scrollBy(at.x - middle.x, at.y - middle.y);
}

function show(view) {
  nodes = new Map(view.nodes.map((node) => [node.id, node]));
  document.title = `${nameOf(view.self)} · braid`;
  byId("heading").replaceChildren("The mesh from ", isolated(nameOf(view.self)));
  byId("summary").textContent =
    `${counted(nodes.size, "node")}, ${counted(view.link_count, "link")}, ${view.links_down} down, ` +
    `at ${new Date(Date.now() - 1000 * view.age_s).toLocaleTimeString()}`;
  byId("legend").replaceChildren(parseSvg(view.legend));
  showMap(parseSvg(view.map));
  showChooser();
  update(byId("details"), view.node ? nodeDetails(view) : overview(view));
  showPast();
}

function showFault(text) {
  byId("fault").textContent = text;
  byId("fault").hidden = text === "";
  document.body.classList.toggle("stale", text !== "");
}

// What answers a click makes do with the last survey of the mesh, rather than wait for the next.
async function refresh({ quick = false, reveal = false } = {}) {
  const own = new AbortController();
  const began = performance.now();
  const query = new URLSearchParams({
    width: map.offsetWidth * zoom, height: map.offsetHeight * zoom, legend: map.offsetWidth, node: chosenId(),
  });
  if (quick) query.set("quick", "1");
  request?.abort();
  request = own;
  clearTimeout(timer);
  timer = setTimeout(() => own.abort(), TIMEOUT_MS);
  try {
    const response = await fetch(`view.json?${query}`, { signal: own.signal });
    if (response.ok) show(await response.json());
    showFault(response.ok ? "" : await response.text());
    if (reveal) revealChosen();
  } catch {
    if (request === own) showFault("The node does not answer.");
  }
  if (request !== own) return;
  clearTimeout(timer);
  // A slow link is asked less often, and a page that no one sees asks nothing.
  timer = setTimeout(() => document.hidden || refresh(), REFRESH_MS + performance.now() - began);
}

function setZoom(next) {
  zoom = next;
  byId("further").disabled = zoom === 1;
  byId("closer").disabled = 2 * zoom * Math.max(map.offsetWidth, map.offsetHeight) > SIDE_MAX_PX;
  refresh({ quick: true, reveal: true });
}

function distanceTo(path, { clientX, clientY }) {
  const box = path.getBoundingClientRect();
  if (Math.max(box.left - clientX, clientX - box.right, box.top - clientY, clientY - box.bottom) > REACH_PX) return Infinity;
  const [length, toScreen] = [path.getTotalLength(), path.getScreenCTM()];
  let least = Infinity;
  for (let along = 0; along <= length; along += Math.max(4, length / 200)) {
    const at = path.getPointAtLength(along).matrixTransform(toScreen);
    least = Math.min(least, Math.hypot(at.x - clientX, at.y - clientY));
  }
  return least;
}

// A finger is wider than a node or a link, so the nearest within reach counts. Close to a node, that wins.
function choose(event) {
  let best = { distance: REACH_PX, hash: linkTo("") };
  for (const mark of marks()) {
    const at = middleOf(mark);
    const distance = Math.hypot(at.x - event.clientX, at.y - event.clientY);
    if (distance < best.distance) best = { distance, hash: linkTo(mark.dataset.node) };
  }
  for (const { path, ends } of best.distance > NODE_REACH_PX ? lines() : []) {
    const distance = distanceTo(path, event);
    if (distance < best.distance) best = { distance, hash: linkToPast(ends) };
  }
  location.hash = best.hash;
}

let dragged = 0;
map.addEventListener("pointerdown", () => (dragged = 0));
map.addEventListener("pointermove", (event) => {
  if (event.pointerType !== "mouse" || event.buttons !== 1) return;
  dragged += Math.hypot(event.movementX, event.movementY);
  map.scrollBy(-event.movementX, -event.movementY);
});
map.addEventListener("click", (event) => dragged < 5 && choose(event));
byId("closer").addEventListener("click", () => setZoom(zoom * 2));
byId("further").addEventListener("click", () => setZoom(zoom / 2));
byId("chooser").addEventListener("change", (event) => (location.hash = linkTo(event.target.value)));
addEventListener("hashchange", () => refresh({ quick: true, reveal: true }));
document.addEventListener("visibilitychange", () => document.hidden || refresh());

// This also makes the first request.
let resizing = 0;
new ResizeObserver(() => {
  clearTimeout(resizing);
  resizing = setTimeout(() => refresh({ quick: nodes.size > 0 }), 100);
}).observe(map, { box: "border-box" });
