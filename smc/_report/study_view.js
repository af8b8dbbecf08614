"use strict";
// What the reader takes away from a study's report: the view in the page's address, and the
// points as CSV. It runs after study.js, whose names it uses.

const controls = () => [...document.querySelectorAll(".controls select, .controls input")];
const keyOf = (control) => control.id || `where ${control.name}`;

function settingOf(control) {
  if (control.type === "checkbox") return control.checked ? "1" : "";
  return control.tagName === "SELECT" ? control.selectedOptions[0].text : control.value;
}

function writeAddress() {
  const settings = controls().map((control) => [keyOf(control), settingOf(control)]);
  history.replaceState(null, "", `#${new URLSearchParams(settings.filter(([, value]) => value))}`);
}

// Whether the address held a view. Settings that this study does not have are passed over.
function readAddress() {
  const settings = new URLSearchParams(location.hash.slice(1));
  if (!settings.has("view")) return false;
  const apply = (control) => {
    const value = settings.get(keyOf(control)) ?? "";
    if (control.type === "checkbox") control.checked = Boolean(value);
    else if (control.tagName !== "SELECT") control.value = value;
    else control.selectedIndex = Math.max([...control.options].findIndex((option) => option.text === value), 0);
  };
  // The measure decides whether there is a filter for its entries.
  apply(byId("measure"));
  fitEntriesTo(chosenMeasure());
  controls().forEach(apply);
  return true;
}

// Text that a spreadsheet would run as a formula gets an apostrophe.
function csvCell(value) {
  if (typeof value === "number") return Number.isNaN(value) ? "" : String(value);
  const text = /^(\s*[=+\-@]|[\t\r])/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// Every point within the filters and the condition, with all its digits.
function downloadPoints() {
  const measure = chosenMeasure(), meets = conditionTest();
  const sides = entryAxis.size > 1 ? parameters : gridParameters;
  const cell = (column, index) => (column.texts ? column.texts[column.values[index]] : column.values[index]);
  const rows = [[...sides.map((p) => p.name), "status", measure.name]];
  for (const { offset } of combinations(axes, Infinity, false)) {
    if (!meets(offset)) continue;
    const place = (p) => Math.floor(offset / p.axis.stride) % p.axis.size;
    rows.push([...sides.map((p) => cell(p, place(p))), statusOf(pointOf(offset)), measure.values[offset]]);
  }
  const file = new Blob(["\ufeff", ...rows.map((row) => `${row.map(csvCell).join(",")}\r\n`)], { type: "text/csv" });
  const link = element("a", { href: URL.createObjectURL(file), download: `${document.title.replace(/\.\w+$/, "")}.csv` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// A parameter along a side needs all its values, and the others must leave few curves.
function fitFiltersToSides() {
  const sides = [byId("x"), ...(byId("view").value === "heat map" ? [byId("y")] : [])];
  const along = sides.map((select) => parameters[select.selectedIndex].axis);
  for (const each of along) if (each.choice) each.choice.selectedIndex = 0;
  const facet = chosenFacet();
  if (facet?.choice && chosenPlaces(facet).length === 1) facet.choice.selectedIndex = 0;
  if (along.length > 1) return;
  let count = 1;
  const others = axes.filter((each) => each.choice && each !== along[0] && each !== facet);
  for (const each of others.sort((a, b) => a.size - b.size)) {
    if (count * chosenPlaces(each).length > FEW) {
      each.choice.selectedIndex = count === 1 ? each.choice.options.length - 1 : 1;
    }
    count *= chosenPlaces(each).length;
  }
}

async function update(changed) {
  if (["view", "x", "y", "facet"].includes(changed?.id)) {
    separateSides();
    fitFiltersToSides();
  }
  await redraw();
  writeAddress();
  document.body.dataset.drawn = Number(document.body.dataset.drawn ?? 0) + 1;
}

async function start() {
  await Promise.all([status, message, ...gridParameters].map(unpacked));
  fill(byId("measure"), measures.map((column) => column.name));
  fill(byId("condition"), ["(no condition)", ...measures.map((column) => column.name)]);
  fill(byId("facet"), ["(one panel)", ...grid.map(titleOf)]);
  grid.forEach((each, i) => (byId("facet").options[i + 1].hidden = each.size === 1));
  for (const id of ["x", "y"]) fill(byId(id), parameters.map((parameter) => parameter.name));
  const varying = gridParameters.filter((parameter) => parameter.axis.size > 1);
  const numeric = varying.filter((parameter) => !parameter.texts).sort((a, b) => b.axis.size - a.axis.size);
  byId("x").selectedIndex = parameters.indexOf(numeric[0] ?? varying[0] ?? parameters[0]);
  grid.forEach(addFilter);
  const lengths = grid.map((each) => each.size).sort((a, b) => b - a);
  if (lengths[1] > MAX_CURVES) byId("view").value = "heat map";
  fitEntriesTo(chosenMeasure());
  await update(readAddress() ? null : byId("view"));

  let pending = Promise.resolve();
  const queue = (step) => (pending = pending.then(step, step));
  document.addEventListener("change", ({ target }) => queue(() => update(target)));
  addEventListener("hashchange", () => queue(() => readAddress() && update(null)));
  NARROW.addEventListener("change", () => queue(redraw));
  byId("download").addEventListener("click", () => queue(downloadPoints));
  for (const event of ["plotly_hover", "plotly_click"]) {
    byId("plot").on(event, ({ points: [hovered] }) => {
      const index = hovered.customdata ?? cellIndex[hovered.curveNumber]?.(...hovered.pointIndex);
      if (index !== undefined) showPoint(index);
    });
  }
}

start();
