"use strict";
// What both kinds of report use.

const byId = (id) => document.getElementById(id);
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

// A colour bar for logarithms from `low` to `high`, which shows the numbers themselves.
function logarithmicBar(low, high) {
  const step = Math.max(1, Math.ceil((high - low) / 8));
  const tickvals = [];
  for (let power = Math.ceil(low); power <= high; power += step) tickvals.push(power);
  if (tickvals.length < 2) tickvals.splice(0, 1, low, high);
  return { tickvals, ticktext: tickvals.map((power) => formatted(10 ** power, 3)) };
}

function draw(element, traces, layout) {
  const frame = { margin: { l: 60, r: 20, t: 28, b: 45 }, font: { family: "system-ui, sans-serif" } };
  const options = { displaylogo: false, responsive: true, showSendToCloud: false };
  const saving = { toImageButtonOptions: { format: "svg" } };
  return Plotly.react(element, traces, { ...frame, ...layout }, { ...options, ...saving });
}
