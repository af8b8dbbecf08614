"use strict";
// Draws the figures of the report of a model or a fit, which chain.py and fit.py describe.

function drawDistribution(element, { kind, what, titles, continuous, atoms, x, y, names }) {
  const relation = kind === "tail" ? ">" : "=";
  const isDensity = continuous && kind === "mass";
  const title = (k) => (isDensity ? `density at ${k}` : `P(${what} ${relation} ${k})`);
  const hovertext = x.map((k, i) => literal(`${title(names ? names[i] : formatted(k, 6))} = ${formatted(y[i])}`));
  const isShort = x.length <= 80 && !continuous;
  const line = { type: "scatter", mode: isShort ? "lines+markers" : "lines" };
  const shape = kind === "mass" && isShort ? { type: "bar" } : line;
  const annotations = atoms.map(([place, mass]) => {
    const where = { x: place, y: 1, yref: "paper", xanchor: place > x[0] ? "right" : "left", yanchor: "bottom" };
    return { text: `atom of ${formatted(mass, 4)} at ${formatted(place, 4)}`, showarrow: false, ...where };
  });
  return draw(element, [{ ...shape, x, y, hovertext, hoverinfo: "text" }], {
    height: 320,
    annotations,
    xaxis: names ? namedAxis(what, x, names) : axis(titles[0], x.length < 8 ? { tickvals: x } : {}),
    yaxis: axis(titles[1], kind === "tail" ? { type: "log" } : { rangemode: "tozero" }),
  });
}

function drawConvergence(element, { x, y, estimate }) {
  const mode = x.length <= 60 ? "lines+markers" : "lines";
  const traces = [{ x, y: y.map((error) => error && Math.max(error, 1e-18)), mode, name: "iteration" }];
  if (estimate) {
    const ends = { x: [x[0], x.at(-1)], y: [estimate, estimate] };
    traces.push({ ...ends, mode: "lines", line: { dash: "dash" }, name: "error estimate of the answer" });
  }
  const xaxis = axis("iteration", x.length < 12 ? { tickvals: x } : {});
  return draw(element, traces, { height: 320, xaxis, yaxis: axis("error", { type: "log" }) });
}

// All panels share one logarithmic scale of absolute values. Zeros stay white.
function drawMatrices(element, { panels }) {
  const across = NARROW.matches ? 1 : Math.min(panels.length, panels.length === 4 ? 4 : 3);
  const down = Math.ceil(panels.length / across);
  const layout = { height: panels.length === 1 && !NARROW.matches ? 480 : 320 * down, annotations: [] };
  let [low, high] = [Infinity, -Infinity];
  const traces = panels.map(({ title, values, steps, labels }, index) => {
    const z = values.map((row) => row.map((value) => (value ? Math.log10(Math.abs(value)) : null)));
    for (const power of z.flat()) {
      if (power !== null) [low, high] = [Math.min(low, power), Math.max(high, power)];
    }
    const y = values.map((_, i) => i * steps[0]);
    const x = values[0].map((_, j) => j * steps[1]);
    const prefix = steps[0] * steps[1] > 1 ? "largest near " : "";
    const hovertext = values.map((row, i) =>
      row.map((value, j) => {
        const move = labels ? `${labels[i]} → ${labels[j]}` : `${y[i]} → ${x[j]}`;
        return value ? literal(`${prefix}${move}: ${formatted(value)}`) : "";
      }),
    );
    const id = index ? index + 1 : "";
    const side = (places, more) => {
      const frame = { mirror: true, showgrid: false, constrain: "domain", ...more };
      if (labels) return namedAxis("", places, labels, frame);
      return axis("", places.length < 8 ? { tickvals: places, ...frame } : frame);
    };
    const isSquarish = x.length < 8 * y.length && y.length < 8 * x.length;
    const square = isSquarish ? { scaleanchor: `x${id}`, scaleratio: steps[1] / steps[0] } : {};
    layout[`xaxis${id}`] = side(x, {});
    layout[`yaxis${id}`] = side(y, { autorange: "reversed", ...square });
    const above = { xref: `x${id} domain`, yref: `y${id} domain`, x: 0.5, y: 1, yanchor: "bottom" };
    layout.annotations.push({ text: literal(title), showarrow: false, ...above });
    const hover = { hovertext, hoverinfo: "text", hoverongaps: false };
    return { type: "heatmap", x, y, z, ...hover, coloraxis: "coloraxis", xaxis: `x${id}`, yaxis: `y${id}` };
  });
  [low, high] = low < high ? [Math.max(low, high - 20), high] : low === high ? [low - 1, high] : [-1, 0];
  layout.grid = { rows: down, columns: across, pattern: "independent" };
  const colorbar = colourBar("absolute value", logarithmicBar(low, high));
  if (NARROW.matches) Object.assign(layout, { height: layout.height + 70, margin: { l: 40, r: 10, t: 100, b: 30 } });
  layout.coloraxis = { colorscale: "Viridis", reversescale: true, cmin: low, cmax: high, colorbar };
  return draw(element, traces, layout);
}

function drawComparison(element, { x, model, replay, x_title, y_title, log_x, log_y }) {
  const traces = [
    { x, y: model, mode: "lines", name: "model" },
    { x, y: log_y ? replay.map((value) => value || null) : replay, mode: "lines", line: { dash: "dash" }, name: "replay" },
  ];
  const scale = (isLogarithmic) => (isLogarithmic ? { type: "log" } : {});
  const legend = { orientation: "h", y: 1.12 };
  return draw(element, traces, { height: 320, legend, xaxis: axis(x_title, scale(log_x)), yaxis: axis(y_title, scale(log_y)) });
}

const DRAW = {
  mass: drawDistribution,
  tail: drawDistribution,
  convergence: drawConvergence,
  matrices: drawMatrices,
  comparison: drawComparison,
};
Promise.all(Object.entries(readData("figures")).map(([id, figure]) => DRAW[figure.kind](byId(id), figure))).then(
  () => (document.body.dataset.drawn = 1),
);
