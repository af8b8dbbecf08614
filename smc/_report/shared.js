"use strict";
// What all kinds of report use.

const byId = (id) => document.getElementById(id);
const NARROW = matchMedia("(max-width: 640px)");
const readData = (id) => JSON.parse(byId(id).textContent);

// Plotly reads a little HTML in its texts, and users' labels must stay text.
const literal = (text) => String(text).replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function formatted(value, digits = 10) {
  if (typeof value !== "number" || Number.isSafeInteger(value)) return String(value);
  return Number.isNaN(value) ? "none" : String(Number(value.toPrecision(digits)));
}

function axis(title, more = {}) {
  const common = { exponentformat: "e", automargin: true, showline: true, zeroline: false };
  return { title: { text: literal(title) }, linecolor: "#8a94a3", ...common, ...more };
}

// An axis whose places 0, 1, ... have names. Of many names, every few are shown.
function namedAxis(title, places, names, more = {}) {
  const every = Math.ceil(names.length / 20);
  const shown = (list) => list.filter((_, index) => index % every === 0);
  const ticktext = shown(names).map((name) => literal(name.slice(0, 24)));
  return axis(title, { type: "linear", tickvals: shown(places), ticktext, ...more });
}

// Ticks for logarithms from `low` to `high`, at round numbers, which they show.
function logarithmicBar(low, high) {
  const span = high - low, step = Math.max(1, Math.ceil(span / 8));
  const mantissas = span > 3 ? [1] : span > 1 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 7];
  let ticks = [];
  for (let power = step * Math.floor(low / step); power <= high; power += step) {
    ticks.push(...mantissas.map((mantissa) => Number(`${mantissa}e${power}`)));
  }
  ticks = ticks.filter((tick) => Math.log10(tick) >= low - 1e-9 && Math.log10(tick) <= high + 1e-9);
  if (ticks.length < 2) ticks = [10 ** low, 10 ** high];
  const short = (tick) => (tick >= 1e-3 && tick < 1e5 ? formatted(tick, 3) : Number(tick.toPrecision(3)).toExponential());
  return { tickvals: ticks.map(Math.log10), ticktext: ticks.map(short) };
}

// On a phone the bar lies above the picture, which needs the whole width.
function colourBar(text, ticks) {
  const beside = { title: { text, side: "right" }, thickness: 18 };
  const above = { title: { text, side: "top" }, thickness: 12, orientation: "h", yref: "container", y: 1, yanchor: "top", tickangle: 0 };
  if (!NARROW.matches) return { ...beside, ...ticks };
  const every = Math.ceil((ticks.tickvals?.length ?? 1) / 5), some = (list) => list?.filter((_, i) => i % every === 0);
  return { ...above, ...ticks, tickvals: some(ticks.tickvals), ticktext: some(ticks.ticktext) };
}

function draw(element, traces, layout) {
  const frame = { margin: { l: 60, r: 20, t: 28, b: 45 }, font: { family: "system-ui, sans-serif" } };
  const options = { displaylogo: false, responsive: true, showSendToCloud: false, displayModeBar: NARROW.matches ? false : "hover" };
  const saving = { toImageButtonOptions: { format: "svg" } };
  return Plotly.react(element, traces, { ...frame, ...layout }, { ...options, ...saving });
}
