// The past of the links between two nodes, as each end recorded it. It uses page.js's helpers.
"use strict";

const SPANS = { "1 h": 3600, "12 h": 43200, "24 h": 86400, "7 d": 604800 };
const TROUBLES_SHOWN = 5;
const CHART = { left: 38, right: 4, top: 6, height: 58, axis: 18 };

let pastRequest = null;
let pastShown = { key: null, reports: [] };

function chosenLink() {
  const query = new URLSearchParams(location.hash.slice(1));
  const ends = /^(\d+)-(\d+)$/.exec(query.get("link") ?? "")?.slice(1);
  const since = Object.values(SPANS).find((span) => String(span) === query.get("since")) ?? 86400;
  return ends && { ends, since };
}

const linkToPast = (ends, since = chosenLink()?.since ?? 86400) => `#link=${ends.join("-")}&since=${since}`;

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const clock = (time, withDay) => new Date(1000 * time).toLocaleString(undefined,
  { weekday: withDay ? "short" : undefined, hour: "2-digit", minute: "2-digit", hourCycle: "h23" });

function duration(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

// The least of 1, 2, 5, 10 and so on that is no less.
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 5, 10].find((step) => step * unit >= value * 0.999);
}

// Whole hours or days of the viewer's clock, or quarters of an hour.
function ticks({ from, to }) {
  const step = [900, 10800, 21600, 86400].find((each) => (to - from) / each <= 4) ?? 86400;
  const offset = -60 * new Date(1000 * to).getTimezoneOffset();
  const found = [];
  for (let time = Math.ceil((from + offset) / step) * step - offset; time < to && found.length < 8; time += step)
    found.push([time, step < 86400 ? clock(time) : new Date(1000 * time).toLocaleDateString(undefined, { weekday: "short" })]);
  return found;
}

// Each line is [name, class, values]. A value holds for its step, and null leaves a gap.
function chart(report, series, unit, least, lines) {
  const width = byId("past").clientWidth;
  const bottom = CHART.top + CHART.height;
  const most = roundUp(Math.max(least, ...lines.flatMap(([, , values]) => values)));
  const xAt = (time) => CHART.left + (width - CHART.left - CHART.right) * Math.min((time - report.from) / (report.to - report.from), 1);
  const x = (step) => xAt(report.from + step * report.step_s);
  const y = (value) => bottom - CHART.height * value / most;
  const svg = shape("svg", { width, height: bottom + CHART.axis, role: "img",
    "aria-label": `${lines.map(([name]) => name).join(", ")}, in ${unit}` });
  const band = (step, kind) => svg.append(shape("rect", { class: kind, x: Math.min(x(step), x(step + 1) - 2),
    y: CHART.top, width: Math.max(x(step + 1) - x(step), 2), height: CHART.height }));
  series.down_s.forEach((seconds, step) => seconds === null && band(step, "unrecorded"));
  series.down_s.forEach((seconds, step) => seconds > 0 && band(step, "outage"));
  for (const value of [0, most])
    svg.append(shape("path", { class: "grid", d: `M${CHART.left} ${y(value)}H${width - CHART.right}` }),
      shape("text", { x: CHART.left - 4, y: y(value) + 4, "text-anchor": "end" }, most >= 1e4 && value ? `${value / 1e3}k` : figure(value)));
  for (const [time, label] of ticks(report)) {
    svg.append(shape("path", { class: "grid", d: `M${xAt(time)} ${CHART.top}V${bottom}` }));
    svg.append(shape("text", { x: Math.min(xAt(time), width - 18), y: bottom + 14, "text-anchor": "middle" }, label));
  }
  for (const [, kind, values] of lines) {
    const d = values.map((value, step) => value === null ? ""
      : `${values[step - 1] == null ? `M${x(step)} ` : "V"}${y(value)}H${x(step + 1)}`).join("");
    svg.append(shape("path", { class: `line ${kind}`, d }));
  }
  const keys = lines.map(([name, kind]) => element("span", { className: `key ${kind}` }, name));
  return element("figure", {}, element("figcaption", {}, ...keys, unit), svg);
}

function describeTrouble({ trouble, usual, worst }) {
  switch (trouble) {
    case "off": return "node off";
    case "held": return "held back";
    case "lossy": return `lost up to ${percent(worst.loss)}`;
    case "slow": return `fell from ${figure(usual.rate_mbps)} to ${figure(worst.rate_mbps)} Mbit/s`;
    case "full_inbound": return "probably full inbound";
    case "delayed": return `delay up to ${figure(worst.delay_ms)} ms`;
    default: return printable(trouble);
  }
}

function linkPast(report, { port, series }) {
  const hundredfold = (values) => values.map((value) => (value === null ? null : 100 * value));
  const troubles = report.troubles.filter((each) => (each.port ?? port) === port).slice(0, TROUBLES_SHOWN);
  const rows = troubles.map((each) => [describeTrouble(each), clock(each.from, true), duration(each.seconds)]);
  return [
    note("Port ", isolated(printable(port)), `, the worst minute of every ${duration(report.step_s)}`),
    ...(rows.length > 0 ? [table("", ["Trouble", "From", "For"], rows)] : []),
    chart(report, series, "Mbit/s", 0.1,
      [["Rate", "first", series.rate_mbps], ["Sent", "second", series.tx_mbps], ["Received", "third", series.rx_mbps]]),
    chart(report, series, "%", 100, [["Load", "first", hundredfold(series.load).map((value) => value && Math.min(value, 100))]]),
    chart(report, series, "%", 5, [["Loss", "first", hundredfold(series.loss)]]),
    chart(report, series, "ms", 1, [["Delay", "first", series.delay_ms]]),
  ];
}

function endPast(report) {
  if (report === undefined) return [note("Asking…")];
  if (report.error) return [element("p", { className: "bad" }, printable(report.error))];
  const fault = report.fault ? [element("p", { className: "bad" }, printable(report.fault))] : [];
  if (report.links.length === 0) return [...fault, note("Nothing is recorded of this link in that time.")];
  return [...fault, ...report.links.flatMap((link) => linkPast(report, link))];
}

function drawPast() {
  const chosen = chosenLink();
  if (!chosen) return byId("past").replaceChildren();
  const { ends, since } = chosen;
  const spans = Object.entries(SPANS).map(([name, span]) =>
    element("a", { href: linkToPast(ends, span), ariaCurrent: String(span === since) }, name));
  update(byId("past"), [
    element("h2", {}, nodeLink(ends[0]), " – ", nodeLink(ends[1])),
    element("nav", {}, ...spans),
    note(element("span", { className: "key outage" }, "Down, however briefly"),
      element("span", { className: "key unrecorded" }, "Not recorded")),
    ...ends.flatMap((end, at) => [
      element("h3", {}, "From ", isolated(nameOf(end)), " to ", isolated(nameOf(ends[1 - at]))),
      ...endPast(pastShown.reports[at])]),
  ]);
}

// A history may cross a metered link, so it is fetched when it is chosen, and not again.
async function showPast() {
  const chosen = chosenLink();
  const key = chosen && linkToPast(chosen.ends);
  if (key === pastShown.key) return drawPast();
  const [own, shown] = [new AbortController(), { key, reports: [] }];
  pastRequest?.abort();
  [pastRequest, pastShown] = [own, shown];
  drawPast();
  for (const [at, node] of (chosen?.ends ?? []).entries()) {
    const query = new URLSearchParams({ node, to: chosen.ends[1 - at], since: chosen.since });
    shown.reports[at] = await fetch(`history.json?${query}`, { signal: own.signal })
      .then((response) => response.json()).catch(() => ({ error: "The node does not answer." }));
    drawPast();
    if (at === 0 && pastShown === shown && byId("past").getBoundingClientRect().top > innerHeight / 2)
      byId("past").scrollIntoView();
  }
}
