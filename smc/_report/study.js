"use strict";
// The controls and the picture of a study's report, which study.py describes.
// A point's number counts through the grid in row-major order. The entries of a measure that is
// an array act as one more axis, the last.

const MAX_CURVES = 40, MAX_DRAWN = 2000, MAX_CHOICES = 300, MAX_FAILURES = 200, MAX_PANELS = 12;
// A page opens on at most so many curves.
const FEW = 6;
const COLOURS = ["#1f77b4", "#e6740a", "#2ca02c", "#9467bd", "#8c564b", "#17a2b2", "#d6559f", "#6b6b6b"];
const DASHES = ["solid", "dash", "dashdot", "dot", "longdash"];
const TARGET_LINE = { color: "#c0262d", width: 2, dash: "dash" };
const SYMBOLS = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "star"];

const { axes: grid, columns } = readData("study");
const [status, message] = columns;
const measures = columns.filter((column) => !column.texts);
const widthOf = (column) => column.shape.reduce((product, side) => product * side, 1);
const shown = (column, index, digits) =>
  column.texts ? column.texts[column.values[index]] : formatted(column.values[index], digits);
const entryAxis = { size: 1, parameters: [{ name: "entry" }] };
const axes = [...grid, entryAxis];
const parameters = axes.flatMap((each) => each.parameters.map((parameter) => Object.assign(parameter, { axis: each })));

function unpacked(column) {
  column.ready ??= (async () => {
    const text = atob(byId(`column-${column.block}`).textContent);
    const packed = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    const planes = new Uint8Array(await new Response(stream).arrayBuffer());
    const bytes = new Uint8Array(planes.length), count = planes.length / 8;
    for (let plane = 0; plane < 8; plane++) {
      for (let i = 0; i < count; i++) bytes[8 * i + plane] = planes[plane * count + i];
    }
    column.values = new Float64Array(bytes.buffer);
  })();
  return column.ready;
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const tableRow = (tags, texts) => element("tr", {}, ...texts.map((text, i) => element(tags[i] ?? tags.at(-1), {}, text)));
const fill = (select, names) => select.replaceChildren(...names.map((name, i) => new Option(name, i)));
const within = (value, [least, most]) => (least.value === "" || value >= +least.value) && (most.value === "" || value <= +most.value);
const titleOf = (each) => each.parameters.map((p) => p.name).join(", ");
const chosenMeasure = () => measures[byId("measure").selectedIndex];
const chosenCondition = () => measures[byId("condition").selectedIndex - 1];
const nameAt = (each, place) => each.parameters.map((p) => `${p.name} = ${shown(p, place, 6)}`).join(", ");

// Filters: a choice of all, one or a few values, or a range for a long axis of numbers.

function addFilter(each) {
  const first = each.parameters[0];
  const label = element("label", {}, `${titleOf(each)} `);
  if (each.size <= MAX_CHOICES || first.texts) {
    each.choice = element("select", { name: first.name });
    const names = Array.from({ length: Math.min(each.size, 5000) }, (_, i) => each.parameters.map((p) => shown(p, i)).join(", "));
    fill(each.choice, ["all", ...names, ...(each.size > FEW ? ["a few"] : [])]);
    label.append(each.choice);
  } else {
    each.choice = null;
    each.range = ["from", "to"].map((end) => element("input", { type: "number", step: "any", name: `${first.name} ${end}` }));
    label.append("from ", each.range[0], " to ", each.range[1]);
  }
  label.hidden = each.size === 1;
  each.filter ? each.filter.replaceWith(label) : byId("filters").append(label);
  each.filter = label;
}

function chosenPlaces(each) {
  if (each.panel !== undefined) return [each.panel];
  if (each.size > FEW && each.choice?.selectedIndex === each.choice?.length - 1) {
    return Array.from({ length: FEW - 1 }, (_, i) => Math.round((i * (each.size - 1)) / (FEW - 2)));
  }
  if (each.choice?.selectedIndex > 0) return [each.choice.selectedIndex - 1];
  const all = Array.from({ length: each.size }, (_, place) => place);
  return each.choice ? all : all.filter((place) => within(each.parameters[0].values[place], each.range));
}

function fitEntriesTo(measure) {
  const size = widthOf(measure);
  if (size !== entryAxis.size || !entryAxis.filter) {
    entryAxis.size = size;
    entryAxis.parameters[0].values = Float64Array.from({ length: size }, (_, entry) => entry);
    addFilter(entryAxis);
    if (size > 1) byId("x").selectedIndex = parameters.length - 1;
  }
  axes.reduceRight((stride, each) => (each.stride = stride) * each.size, 1);
  for (const select of [byId("x"), byId("y")]) {
    select.options[parameters.length - 1].hidden = size === 1;
    if (size === 1 && select.selectedIndex === parameters.length - 1) select.selectedIndex = 0;
  }
}

// The combinations of the axes that are not drawn along a side, up to `limit` of them.
function combinations(others, limit, withNames = true) {
  let found = [{ offset: 0, names: [] }];
  for (const each of others) {
    const places = chosenPlaces(each), next = [];
    for (const { offset, names } of found) {
      for (const place of places.slice(0, limit + 1 - next.length)) {
        const more = withNames && places.length > 1 ? [nameAt(each, place)] : [];
        next.push({ offset: offset + place * each.stride, names: [...names, ...more] });
      }
    }
    found = next;
  }
  return found;
}

function sortedPlaces(parameter) {
  const places = chosenPlaces(parameter.axis);
  return parameter.texts ? places : places.sort((a, b) => parameter.values[a] - parameter.values[b]);
}

function sideOf(parameter, places, isLogarithmic) {
  if (parameter.texts) return namedAxis(parameter.name, places, places.map((place) => shown(parameter, place)));
  return axis(parameter.name, { type: isLogarithmic ? "log" : "linear" });
}

const coordinate = (parameter, place) => (parameter.texts ? place : parameter.values[place]);
const pointOf = (index) => Math.floor(index / entryAxis.size);
const statusOf = (point) => status.texts[status.values[point]];

// Of a long curve, the lowest and the highest point of each run: no spike is lost.
function thinned(places, height, limit) {
  if (places.length <= limit) return places;
  const kept = [], step = Math.ceil((2 * places.length) / limit);
  for (let start = 0; start < places.length; start += step) {
    let low = start, high = start;
    for (let i = start; i < Math.min(start + step, places.length); i++) {
      const value = height(places[i]);
      if (value === null) continue;
      if (!(height(places[low]) !== null && height(places[low]) <= value)) low = i;
      if (!(height(places[high]) !== null && height(places[high]) >= value)) high = i;
    }
    kept.push(...new Set([places[Math.min(low, high)], places[Math.max(low, high)]]));
  }
  return kept;
}

function curves(x, measure, valueAt, remarks) {
  const places = sortedPlaces(x), groups = combinations(axes.filter((each) => each !== x.axis), MAX_CURVES);
  if (groups.length > MAX_CURVES) remarks.push(`These are the first ${MAX_CURVES} curves: filter for others, or take the heat map.`);
  const limit = Math.min(MAX_DRAWN, Math.ceil((10 * MAX_DRAWN) / groups.length));
  if (places.length > limit) remarks.push("Long curves are thinned, keeping their extremes: narrow the range for every point.");
  const failed = { x: [], y: [], customdata: [] };
  const traces = groups.slice(0, MAX_CURVES).map(({ offset, names }, number) => {
    const indexOf = (place) => offset + place * x.axis.stride;
    for (const place of places) {
      if (failed.x.length < MAX_DRAWN && statusOf(pointOf(indexOf(place))) === "failed") {
        failed.x.push(coordinate(x, place)), failed.y.push(0.02), failed.customdata.push(indexOf(place));
      }
    }
    const kept = thinned(places, (place) => valueAt(indexOf(place)), limit);
    return {
      x: kept.map((place) => coordinate(x, place)),
      y: kept.map((place) => valueAt(indexOf(place))),
      customdata: kept.map(indexOf),
      name: literal(names.join(", ") || measure.name),
      mode: "lines+markers",
      legendgroup: String(number),
      line: { dash: DASHES[number % DASHES.length], width: 1.5, color: COLOURS[number % COLOURS.length] },
      marker: { symbol: SYMBOLS[number % SYMBOLS.length], size: 7, maxdisplayed: kept.length > 60 ? 15 : 0 },
      hoverinfo: "x+y+name",
      hoverlabel: { namelength: -1 },
    };
  });
  const cross = { symbol: "x-thin", size: 8, line: { color: "#c0262d", width: 2 } };
  if (failed.x.length) traces.push({ ...failed, name: "failed", legendgroup: "failed", mode: "markers", marker: cross, isOverlay: true, hoverinfo: "x+name" });
  const yaxis = axis(measure.name, { type: byId("log-measure").checked ? "log" : "linear" });
  if (byId("target").value && places.length) {
    const ends = [places[0], places.at(-1)].map((place) => coordinate(x, place)), height = +byId("target").value;
    const style = { mode: "lines", line: TARGET_LINE, hoverinfo: "skip", legendgroup: "target" };
    traces.push({ x: ends, y: [height, height], name: `target ${formatted(height)}`, ...style });
  }
  return { traces, xaxis: sideOf(x, places, byId("log-x").checked), yaxis };
}

function heatMap(x, y, measure, valueAt, remarks) {
  const [across, up] = [x, y].map((side) => {
    const places = sortedPlaces(side), every = Math.ceil(places.length / MAX_DRAWN);
    if (every > 1) remarks.push(`One in ${every} values of ${side.name} is shown.`);
    return places.filter((_, i) => i % every === 0);
  });
  const groups = combinations(axes.filter((each) => each !== x.axis && each !== y.axis), 1);
  if (groups.length > 1) remarks.push(`This is ${groups[0].names.join(", ")}: filter for others.`);
  const isLogarithmic = byId("log-measure").checked, offset = groups[0]?.offset ?? NaN;
  const indexOf = (row, column) => offset + up[row] * y.axis.stride + across[column] * x.axis.stride;
  const values = up.map((_, row) => across.map((_, column) => valueAt(indexOf(row, column))));
  const scaled = (value) => (!isLogarithmic ? value : value > 0 ? Math.log10(value) : null);
  const cells = {
    z: isLogarithmic ? values.map((row) => row.map(scaled)) : values,
    x: across.map((place) => coordinate(x, place)),
    y: up.map((place) => coordinate(y, place)),
  };
  const name = (parameter, letter) => `${literal(parameter.name)} = %{${letter}}<br>`;
  const hovertemplate = `${name(x, "x")}${name(y, "y")}${literal(measure.name)} = %{text:.6~g}<extra></extra>`;
  const traces = [{ type: "heatmap", ...cells, text: values, hovertemplate, hoverongaps: false, coloraxis: "coloraxis", indexOf }];
  const level = byId("target").value ? scaled(+byId("target").value) : null;
  if (level !== null) {
    const contours = { coloring: "none", start: level, end: level, size: 1 };
    traces.push({ type: "contour", ...cells, contours, line: TARGET_LINE, connectgaps: false, showlegend: false, hoverinfo: "skip" });
  }
  const xaxis = sideOfCells(x, across, byId("log-x").checked);
  return { traces, xaxis, yaxis: sideOfCells(y, up, false) };
}

// Ticks stand on the grid's own values, as many as have room. A geometric grid gets even cells.
function sideOfCells(parameter, places, wantsLogarithm) {
  if (parameter.texts || !places.length) return { ...sideOf(parameter, places, false), showgrid: false };
  const values = places.map((place) => parameter.values[place]);
  const ratios = values.slice(1).map((value, i) => value / values[i]);
  const isGeometric = ratios.length > 1 && ratios[0] > 1.01 && ratios.every((ratio) => Math.abs(ratio / ratios[0] - 1) < 1e-3);
  const isLogarithmic = values[0] > 0 && (wantsLogarithm || isGeometric);
  const position = isLogarithmic ? Math.log : (value) => value;
  const room = (position(values.at(-1)) - position(values[0])) / (NARROW.matches || chosenFacet() ? 6 : 12);
  const tickvals = [];
  for (const value of values) {
    if (!tickvals.length || position(value) - position(tickvals.at(-1)) >= 0.99 * room) tickvals.push(value);
  }
  const ticks = { tickvals, ticktext: tickvals.map((value) => formatted(value, 4)) };
  return { ...sideOf(parameter, places, isLogarithmic), ...ticks, showgrid: false };
}

function colourScale(traces, measure) {
  let [low, high] = [Infinity, -Infinity];
  for (const row of traces.flatMap((trace) => (trace.type === "heatmap" ? trace.z : []))) {
    for (const value of row) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const ticks = byId("log-measure").checked && low <= high ? logarithmicBar(low, high) : { exponentformat: "e" };
  return { colorscale: "Viridis", colorbar: colourBar(literal(measure.name), ticks) };
}

// The axis that gives one panel for each of its values, unless it runs along a side.
function chosenFacet() {
  const facet = grid[byId("facet").selectedIndex - 1];
  const sides = [byId("x"), ...(byId("view").value === "heat map" ? [byId("y")] : [])];
  return sides.some((select) => parameters[select.selectedIndex].axis === facet) ? undefined : facet;
}

// For each trace of a heat map, the function from a row and a column to the cell's index.
let cellIndex = [];

// The pictures of the panels in one figure, on common scales and with one legend.
function inPanels(pictureOf, remarks) {
  const facet = chosenFacet(), places = facet ? chosenPlaces(facet) : [undefined];
  if (places.length > MAX_PANELS) remarks.push(`These are the first ${MAX_PANELS} panels: filter for others.`);
  const count = Math.max(Math.min(places.length, MAX_PANELS), 1);
  const across = NARROW.matches ? 1 : Math.min(count, count === 4 ? 2 : 3), down = Math.ceil(count / across);
  const layout = { annotations: [], hovermode: "closest", height: count === 1 ? 480 : 80 + 300 * down };
  const all = [], inLegend = new Set();
  places.slice(0, count).forEach((place, number) => {
    if (facet) facet.panel = place;
    const { traces, xaxis, yaxis } = pictureOf();
    if (facet) delete facet.panel;
    const id = number ? number + 1 : "", overlay = count + number + 1;
    const [column, row] = [number % across, Math.floor(number / across)];
    const shared = (letter) => (number ? { matches: letter } : {});
    const [gapX, gapY] = [across > 1 ? 0.06 : 0, count > 1 ? 0.34 / down : 0];
    const [width, height] = [(1 + gapX) / across, (1 + gapY) / down];
    const share = (start, size, gap) => [Math.max(start, 0), Math.min(start + size - gap, 1)];
    layout[`xaxis${id}`] = { ...xaxis, ...shared("x"), anchor: `y${id}`, domain: share(column * width, width, gapX) };
    const title = column ? {} : yaxis.title;
    layout[`yaxis${id}`] = { ...yaxis, ...shared("y"), title, anchor: `x${id}`, domain: share((down - 1 - row) * height, height, gapY) };
    if (facet) {
      const above = { xref: `x${id} domain`, yref: `y${id} domain`, x: 0.5, y: 1, yanchor: "bottom" };
      layout.annotations.push({ text: literal(nameAt(facet, place)), showarrow: false, ...above });
    }
    for (const trace of traces) {
      if (trace.isOverlay) layout[`yaxis${overlay}`] = { overlaying: `y${id}`, range: [0, 1], visible: false, fixedrange: true };
      const showlegend = trace.legendgroup !== undefined && !inLegend.has(trace.legendgroup);
      inLegend.add(trace.legendgroup);
      all.push({ ...trace, showlegend, xaxis: `x${id}`, yaxis: `y${trace.isOverlay ? overlay : id}` });
    }
  });
  cellIndex = all.map((trace) => trace.indexOf);
  // Beside the picture, a legend would leave it no room on a phone.
  if (NARROW.matches) {
    layout.legend = { orientation: "h", yref: "container", y: 0, yanchor: "bottom" };
    layout.height += 20 * Math.min(inLegend.size, 10);
  }
  return [all, layout];
}

const placeOf = (each, point) => Math.floor((point * entryAxis.size) / each.stride) % each.size;
const gridParameters = parameters.slice(0, -1);
const parameterTexts = (point) => gridParameters.map((p) => shown(p, placeOf(p.axis, point)));

async function showPoint(index) {
  const point = pointOf(index), entry = index % entryAxis.size, width = entryAxis.size;
  const rows = [["point", String(point)], ...parameterTexts(point).map((text, i) => [gridParameters[i].name, text])];
  const ordered = [...new Set([chosenMeasure(), status, message, ...columns])].slice(0, 60);
  const view = document.body.dataset.drawn;
  await Promise.all(ordered.map(unpacked));
  if (view !== document.body.dataset.drawn) return;
  for (const column of ordered) {
    const size = widthOf(column), own = size === width ? entry : 0;
    const text = shown(column, point * size + own);
    if (text) rows.push([size > 1 ? `${column.name} [${own}]` : column.name, text]);
  }
  byId("point").replaceChildren(element("table", {}, ...rows.map((row) => tableRow(["th", "td"], row))));
}

function listFailures() {
  const allowed = grid.map((each) => new Set(chosenPlaces(each))), rows = [];
  let [all, chosen] = [0, 0];
  for (let point = 0; point < status.values.length; point++) {
    if (statusOf(point) === "ok") continue;
    all++;
    if (!grid.every((each, i) => allowed[i].has(placeOf(each, point)))) continue;
    chosen++;
    // Failures come first: an unstable point is no fault.
    const list = (rows[statusOf(point) === "failed" ? 0 : 1] ??= []);
    if (list.length < MAX_FAILURES) list.push(point);
  }
  const listed = rows.flat().slice(0, MAX_FAILURES);
  const counts = `${all.toLocaleString("en")} in all, and ${chosen.toLocaleString("en")} within the filters.`;
  byId("failure-count").textContent = all ? counts + (chosen > listed.length ? ` These are the first ${listed.length}.` : "") : "None.";
  const heading = tableRow(["th"], ["point", ...gridParameters.map((p) => p.name), "status", "message"]);
  const lines = listed.map((point) => tableRow(["td"], [String(point), ...parameterTexts(point), statusOf(point), shown(message, point)]));
  byId("failures").replaceChildren(...(listed.length ? [heading, ...lines] : []));
}

// Whether the entry with this index meets the condition on another measure.
function conditionTest() {
  const condition = chosenCondition(), bounds = [byId("least"), byId("most")];
  if (!condition) return () => true;
  const width = widthOf(condition);
  return (index) => within(condition.values[width === entryAxis.size ? index : pointOf(index) * width], bounds);
}

function separateSides() {
  const x = parameters[byId("x").selectedIndex];
  if (parameters[byId("y").selectedIndex].axis === x.axis) {
    byId("y").selectedIndex = Math.max(parameters.findIndex((p) => p.axis !== x.axis && p.axis.size > 1), 0);
  }
}

async function redraw() {
  const measure = chosenMeasure();
  await Promise.all([measure, chosenCondition() ?? measure].map(unpacked));
  fitEntriesTo(measure);
  separateSides();
  const [x, y] = ["x", "y"].map((id) => parameters[byId(id).selectedIndex]);
  const wantsMap = byId("view").value === "heat map", isMap = wantsMap && y.axis !== x.axis;
  const remarks = wantsMap && !isMap ? ["A heat map needs two parameters that vary apart."] : [];
  byId("second").hidden = !wantsMap;
  const meets = conditionTest();
  const valueAt = (index) => {
    const value = measure.values[index];
    return Number.isFinite(value) && statusOf(pointOf(index)) !== "failed" && meets(index) ? value : null;
  };
  const pictureOf = () => (isMap ? heatMap(x, y, measure, valueAt, remarks) : curves(x, measure, valueAt, remarks));
  const [traces, layout] = inPanels(pictureOf, remarks);
  if (isMap) Object.assign(layout, { coloraxis: colourScale(traces, measure), plot_bgcolor: "#d9d9d9" });
  byId("plot").style.height = `${layout.height}px`;
  await draw(byId("plot"), traces, layout);
  // The point that was shown may be outside the new view.
  byId("point").replaceChildren(element("p", {}, "Hover over a point, or tap it, for its values."));
  byId("remark").textContent = [...new Set(remarks)].join(" ");
  listFailures();
}
