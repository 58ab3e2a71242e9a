// Builds elements. Strings only ever become text nodes, so no name can become markup.

const ROWS_AT_FIRST = 12;
const LEAST_WIDTH = 240;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const NUMBER = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const digits = (value) => (value && Math.abs(value) < 1e-5 ? value.toExponential(2) : NUMBER.format(value));
const figure = (value, unit) => (value == null ? "–" : digits(value) + (unit ? `\u00a0${unit}` : ""));
const percent = (share) => figure(share == null ? null : 100 * share, "%");
const whole = (count) => count.toLocaleString("en");
const counted = (count, one, many = `${one}s`) => `${whole(count)} ${count === 1 ? one : many}`;
const seconds = (value) => (value == null ? "end" : `${+value.toFixed(3)}\u00a0s`);
const spaced = (key) => key.replaceAll("_", " ");
const siteOf = (each) => [each.device, each.station, each.channel].filter(Boolean).join(" · ");
const remark = (...text) => el("p", { class: "remark" }, text);

// A sign goes with each colour, for those who cannot tell the colours apart.
const SIGNS = { good: "✓", bad: "✕", unsure: "?", warn: "!", idle: "–" };
const badge = (tone, text) => el("span", { class: `badge ${tone}` }, `${SIGNS[tone]}\u00a0${text}`);
const resultBadge = (passed) =>
  passed == null ? badge("unsure", "no verdict") : passed ? badge("good", "pass") : badge("bad", "fail");

function tiles(entries) {
  const tile = ([name, value, detail]) => el("div", {}, el("dt", {}, name), el("dd", {}, value), el("dd", {}, detail));
  return el("dl", { class: "tiles" }, entries.filter(Boolean).map(tile));
}

// A column is [heading, cell of a row, class]. One with nothing in it is left out.
function table(view, key, columns, rows) {
  if (!rows.length) return null;
  const shown = view.unfolded.has(key) ? rows : rows.slice(0, ROWS_AT_FIRST);
  const used = columns.filter(([, cell]) => shown.some((row) => ![null, undefined, "", "–"].includes(cell(row))));
  const head = el(
    "tr",
    {},
    used.map(([heading, , kind]) => el("th", { class: kind }, heading)),
  );
  const body = shown.map((row) =>
    el(
      "tr",
      {},
      used.map(([, cell, kind]) => el("td", { class: kind }, cell(row))),
    ),
  );
  const frame = el("div", { class: "table" }, el("table", {}, el("thead", {}, head), el("tbody", {}, body)));
  if (shown.length === rows.length) return frame;
  const more = el("button", { type: "button" }, `Show all ${whole(rows.length)}`);
  more.onclick = () => {
    view.unfolded.add(key);
    view.redraw();
  };
  return [frame, more];
}

// A drawing needs its width, which is known only once it is in the page.
function panel(view, title, paint, ...below) {
  const canvas = el("div");
  view.painters.push(() => paint(canvas, Math.max(canvas.clientWidth, LEAST_WIDTH)));
  return el("figure", {}, title && el("figcaption", {}, title), canvas, below);
}

const pair = (...panels) => el("div", { class: "pair" }, panels);
const key = (...entries) =>
  el(
    "p",
    { class: "key" },
    entries.filter(Boolean).map(([kind, text]) => el("span", {}, el("i", { class: kind }), text)),
  );
