"use strict";
// The controls and the picture of a study's report, which study.py describes.
// A point's number counts through the grid in row-major order. The entries of a measure that is
// an array act as one more axis, the last.

const MAX_CURVES = 40, MAX_DRAWN = 2000, MAX_CHOICES = 300, MAX_FAILURES = 200;
const DASHES = ["solid", "dash", "dashdot", "dot", "longdash"];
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
const nameAt = (each, place) => each.parameters.map((p) => `${p.name} = ${shown(p, place, 6)}`).join(", ");

// Filters: a choice of one value, or a range for a long axis of numbers.

function addFilter(each) {
  const first = each.parameters[0];
  const label = element("label", {}, `${each.parameters.map((p) => p.name).join(", ")} `);
  if (each.size <= MAX_CHOICES || first.texts) {
    each.choice = element("select", { name: first.name });
    const names = Array.from({ length: Math.min(each.size, 5000) }, (_, i) => each.parameters.map((p) => shown(p, i)).join(", "));
    fill(each.choice, ["all", ...names]);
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
function combinations(others, limit) {
  let found = [{ offset: 0, names: [] }];
  for (const each of others) {
    const places = chosenPlaces(each), next = [];
    for (const { offset, names } of found) {
      for (const place of places.slice(0, limit + 1 - next.length)) {
        const more = places.length > 1 ? [nameAt(each, place)] : [];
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

// Of a long curve, the lowest and the highest point of each stretch: no spike is lost.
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
      line: { dash: DASHES[number % DASHES.length], width: 1.5 },
      marker: { symbol: SYMBOLS[number % SYMBOLS.length], size: 7, maxdisplayed: kept.length > 60 ? 15 : 0 },
      hoverinfo: "x+y+name",
      hoverlabel: { namelength: -1 },
    };
  });
  const cross = { symbol: "x-thin", size: 8, line: { color: "#c0262d", width: 2 } };
  if (failed.x.length) traces.push({ ...failed, name: "failed", mode: "markers", marker: cross, yaxis: "y2", hoverinfo: "x+name" });
  const yaxis = axis(measure.name, { type: byId("log-measure").checked ? "log" : "linear" });
  const yaxis2 = { overlaying: "y", range: [0, 1], visible: false, fixedrange: true };
  return [traces, { xaxis: sideOf(x, places, byId("log-x").checked), yaxis, yaxis2, hovermode: "closest" }];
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
  let [low, high] = [Infinity, -Infinity];
  const z = up.map((_, row) =>
    across.map((_, column) => {
      let value = valueAt(indexOf(row, column));
      if (isLogarithmic) value = value > 0 ? Math.log10(value) : null;
      if (value !== null && value < low) low = value;
      if (value !== null && value > high) high = value;
      return value;
    }),
  );
  const ticks = isLogarithmic && low <= high ? logarithmicBar(low, high) : { exponentformat: "e" };
  const trace = {
    type: "heatmap", z, colorscale: "Viridis", hoverinfo: isLogarithmic ? "x+y" : "x+y+z",
    x: across.map((place) => coordinate(x, place)),
    y: up.map((place) => coordinate(y, place)),
    colorbar: { title: { text: literal(measure.name), side: "right" }, ...ticks },
  };
  byId("plot").indexOfCell = indexOf;
  const [xaxis, yaxis] = [sideOf(x, across, byId("log-x").checked), sideOf(y, up, false)];
  return [[trace], { xaxis: { ...xaxis, showgrid: false }, yaxis: { ...yaxis, showgrid: false }, plot_bgcolor: "#d9d9d9" }];
}

const placeOf = (each, point) => Math.floor((point * entryAxis.size) / each.stride) % each.size;
const gridParameters = parameters.slice(0, -1);
const parameterTexts = (point) => gridParameters.map((p) => shown(p, placeOf(p.axis, point)));

async function showPoint(index) {
  const point = pointOf(index), entry = index % entryAxis.size, width = entryAxis.size;
  const rows = [["point", String(point)], ...parameterTexts(point).map((text, i) => [gridParameters[i].name, text])];
  const ordered = [...new Set([measures[byId("measure").selectedIndex], status, message, ...columns])].slice(0, 60);
  await Promise.all(ordered.map(unpacked));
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

async function redraw() {
  const measure = measures[byId("measure").selectedIndex], condition = measures[byId("condition").selectedIndex - 1];
  await Promise.all([measure, condition ?? measure].map(unpacked));
  fitEntriesTo(measure);
  const isMap = byId("view").value === "heat map", x = parameters[byId("x").selectedIndex];
  if (parameters[byId("y").selectedIndex].axis === x.axis) {
    byId("y").selectedIndex = Math.max(parameters.findIndex((p) => p.axis !== x.axis && p.axis.size > 1), 0);
  }
  const y = parameters[byId("y").selectedIndex], remarks = [], bounds = [byId("least"), byId("most")];
  byId("second").hidden = !isMap;
  const valueAt = (index) => {
    const point = pointOf(index), value = measure.values[index];
    if (!Number.isFinite(value) || statusOf(point) === "failed") return null;
    const tested = condition?.values[widthOf(condition) === entryAxis.size ? index : point * widthOf(condition)];
    return !condition || within(tested, bounds) ? value : null;
  };
  if (isMap && y.axis === x.axis) remarks.push("A heat map needs two parameters that vary apart.");
  const picture = isMap && y.axis !== x.axis ? heatMap(x, y, measure, valueAt, remarks) : curves(x, measure, valueAt, remarks);
  await draw(byId("plot"), ...picture);
  byId("remark").textContent = remarks.join(" ");
  listFailures();
  document.body.dataset.drawn = Number(document.body.dataset.drawn ?? 0) + 1;
}

async function start() {
  await Promise.all([status, message, ...gridParameters].map(unpacked));
  fill(byId("measure"), measures.map((column) => column.name));
  fill(byId("condition"), ["(no condition)", ...measures.map((column) => column.name)]);
  for (const id of ["x", "y"]) fill(byId(id), parameters.map((parameter) => parameter.name));
  const varying = gridParameters.filter((parameter) => parameter.axis.size > 1);
  byId("x").selectedIndex = parameters.indexOf(varying.find((parameter) => !parameter.texts) ?? varying[0] ?? parameters[0]);
  grid.forEach(addFilter);
  const lengths = grid.map((each) => each.size).sort((a, b) => b - a);
  if (lengths[1] > MAX_CURVES) byId("view").value = "heat map";
  await redraw();
  let pending = Promise.resolve();
  document.addEventListener("change", () => (pending = pending.then(redraw, redraw)));
  byId("plot").on("plotly_hover", ({ points: [hovered] }) =>
    showPoint(hovered.customdata ?? byId("plot").indexOfCell(...hovered.pointIndex)),
  );
}

start();
