"use strict";
{% include "renderer.js" %}

document.documentElement.classList.add("scripted");
const values = JSON.parse(document.getElementById("map-values").textContent);
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const frame = byId("map"), drawing = byId("drawing"), readout = byId("readout");
const HINT = readout.textContent;
const STEPS = { ArrowUp: [0, 1], ArrowDown: [0, -1], ArrowLeft: [-1, 0], ArrowRight: [1, 0] };
const EDGE_PX = [24, 24];

// A choice is a device's index, "costly" for the cells that drive the cost, or null. The pin is a cell's centre.
const state = { view: "after", quantity: "level", choice: null, pin: null };
const cellsShown = () => (state.view === "area" ? values.area : values.target);
const centreOf = (cell, cells = cellsShown()) => L.latLng(cells.y[cell], cells.x[cell]);

const map = new SceneMap(frame, drawing, {
  extent: values.windows.all,
  streets: values.streets,
  taken: () => values.devices.map(({ at }) => at),
  scrollWheelZoom: false, // until it has the focus, so that the page scrolls past it
}).fitBounds(SceneMap.boundsOf(values.windows.target), { animate: false });
const buildingAt = (place) => place && map.buildingAt(place)?.dataset.label;

function show(view, quantity = state.quantity) {
  const moved = (view === "area") !== (state.view === "area");
  if (!byId(`${quantity}-${view}`)) quantity = "level";
  Object.assign(state, { view, quantity });
  frame.dataset.showing = view;
  all(".layer").forEach((layer) => layer.classList.toggle("shown", layer.firstChild.id === `${quantity}-${view}`));
  all("[data-view]").forEach((button) => button.setAttribute("aria-pressed", button.dataset.view === view));
  all("[data-legend]").forEach((legend) => (legend.hidden = legend.dataset.legend !== quantity));
  if (byId("quantity")) byId("quantity").value = quantity;
  byId("area-note").hidden = view !== "area";
  if (view !== "after") choose(null);
  if (moved) map.fitBounds(SceneMap.boundsOf(values.windows[view === "area" ? "area" : "target"]), { animate: false });
  pin(state.pin);
}

function choose(choice) {
  state.choice = choice;
  const device = values.devices[choice], cells = choice === "costly" ? values.costly : (device?.cells ?? []);
  all("[data-choice]").forEach((button) => button.setAttribute("aria-pressed", button.dataset.choice === choice));
  frame.classList.toggle("choosing", choice !== null);
  byId("dependants").setAttribute("d", cells.map((cell) => squareOf(cell, values.target)).join(""));
  const cellsThat = (verb) => (cells.length === 1 ? `1 square, in yellow, ${verb}s` : `${cells.length} squares, in yellow, ${verb}`);
  const text = device ? `${cellsThat("lose")} coverage without ${device.name}.` : `${cellsThat("drive")} the cost.`;
  byId("chosen").textContent = choice === null ? "" : text;
  const points = [...(device ? [L.latLng(device.at[1], device.at[0])] : []), ...cells.map((cell) => centreOf(cell, values.target))];
  map.held = points[0] ?? state.pin;
  if (points.length && !map.getBounds().pad(-0.04).contains(L.latLngBounds(points))) {
    map.fitBounds(points, { maxZoom: map.getZoom(), padding: EDGE_PX, animate: false });
  }
}

function squareOf(cell, cells = cellsShown()) {
  const side = values.cellM;
  return `M${cells.x[cell] - side / 2} ${-cells.y[cell] - side / 2}h${side}v${side}h${-side}z`;
}

// Return the cell with the least finite score, given how far east and north of a place it lies.
function bestCell({ lng, lat }, score) {
  const { x, y } = cellsShown();
  let best = null, least = Infinity;
  x.forEach((_, cell) => {
    // Of points above each other, one that fails comes first.
    const value = score(x[cell] - lng, y[cell] - lat) + 1e-6 * values.service[state.view].covered[cell];
    if (value < least) [best, least] = [cell, value];
  });
  return best;
}

const cellAt = (place) =>
  bestCell(place, (east, north) => (Math.max(Math.abs(east), Math.abs(north)) <= values.cellM / 2 ? Math.hypot(east, north) : Infinity));

function cellBeyond(place, [right, up]) {
  return bestCell(place, (east, north) => {
    const ahead = east * right + north * up, aside = Math.abs(east * up - north * right);
    return ahead > 0.01 && aside <= ahead + 0.01 ? ahead + 3 * aside : Infinity;
  });
}

const signed = (value) => value.toFixed(1).replace("-", "−");

function describeService(view, cell) {
  const { dbm, covered, server, rsrpDbm, sinrDb, mbps } = values.service[view], when = view === "after" ? "With the plan" : "Before";
  if (dbm[cell] === null) return `${when}: no link`;
  const rsrp = rsrpDbm?.[cell] == null ? "no RSRP" : `RSRP ${signed(rsrpDbm[cell])} dBm`, verdict = covered[cell] ? "covered" : "not covered";
  const level = `${when}: ${values.goalIsRsrp ? rsrp : `${signed(dbm[cell])} dBm`}, ${verdict}`;
  if (!sinrDb) return level;
  const figures = [values.servers[server[cell]], !values.goalIsRsrp && rsrp, `SINR ${signed(sinrDb[cell])} dB`, `${mbps[cell]} Mbit/s`];
  return `${level} (${figures.filter(Boolean).join(", ")})`;
}

function describePlan(cell) {
  const { sources, reasons, weight, chance } = values.target;
  const nameOf = (source) => (source ? values.devices[source - 1].name : values.servers[values.service.after.server[cell]]);
  const shares = sources[cell].map(([source, share]) => `${nameOf(source)} (${share || "under 1"} %)`);
  const needed = values.devices.filter(({ cells }) => cells.includes(cell)).map(({ name }) => name);
  return [
    describeService("before", cell),
    shares.length && `Served by ${shares.join(", ")}`,
    needed.length && `Depends on ${needed.join(", ")}`,
    chance && `Chance of coverage in the street: ${chance[cell]} %`,
    weight && `Weight: ${weight[cell]}`,
    values.costly.includes(cell) && "It drives the cost",
    cell in reasons && `Why: ${reasons[cell]}`,
  ];
}

function describe(cell) {
  const { ids, row, column, where } = cellsShown();
  const title = [ids[cell] ?? `Row ${row[cell]}, column ${column[cell]}`, where[cell]].filter(Boolean).join(", ");
  const lines = [describeService(state.view, cell), ...(state.view === "after" ? describePlan(cell) : [])];
  return [title + (state.pin ? " (pinned)" : ""), ...lines].filter(Boolean).join("\n");
}

function read(cell, place) {
  const building = cell === null && buildingAt(place);
  readout.textContent = cell !== null ? describe(cell) : building ? `Building\n${building}` : HINT;
  readout.classList.toggle("filled", cell !== null || Boolean(building));
  byId("pointed").setAttribute("d", cell === null ? "" : squareOf(cell));
  byId("pointed").classList.toggle("pinned", Boolean(state.pin));
}

function pin(place) {
  const cell = place && cellAt(place);
  state.pin = cell === null ? null : centreOf(cell);
  if (state.pin || state.choice === null) map.held = state.pin;
  read(cell, place);
}

function onClick({ latlng, originalEvent: { target } }) {
  const device = target.closest(".device");
  if (device) return choose(device.dataset.choice === state.choice ? null : device.dataset.choice);
  if (state.pin && cellAt(state.pin) === cellAt(latlng)) return pin(null);
  pin(latlng);
  readout.scrollIntoView({ block: "nearest" });
}

// Without a pin, and with Shift, the arrow keys are left to Leaflet, which pans.
function onKey(event) {
  if (event.target !== frame) return;
  const step = state.pin && !event.shiftKey && STEPS[event.key];
  if (event.key === "Escape") pin(null);
  if (!step && event.key !== "Enter") return;
  event.preventDefault();
  event.stopPropagation();
  const cell = step ? cellBeyond(state.pin, step) : bestCell(map.getCenter(), Math.hypot);
  if (cell !== null) pin(centreOf(cell));
  map.panInside(state.pin, { padding: EDGE_PX, animate: false });
}

function onChoice({ currentTarget: { dataset } }) {
  show("after");
  choose(dataset.choice === state.choice ? null : dataset.choice);
  byId("stage").scrollIntoView({ block: "nearest" });
}

function printSheet({ currentTarget }) {
  const sheet = currentTarget.closest(".sheet");
  const setAlone = (on) => [sheet.classList.toggle("printed", on), document.body.classList.toggle("one-sheet", on)];
  setAlone(true);
  addEventListener("afterprint", () => setAlone(false), { once: true });
  print();
}

map.on({
  click: onClick,
  mousemove: ({ latlng }) => state.pin || read(cellAt(latlng), latlng),
  focus: () => map.scrollWheelZoom.enable(),
  blur: () => map.scrollWheelZoom.disable(),
});
frame.addEventListener("keydown", onKey);
byId("quantity")?.addEventListener("change", ({ target: { value } }) => show(byId(`${value}-${state.view}`) ? state.view : "after", value));
all("[data-view]").forEach((button) => button.addEventListener("click", () => show(button.dataset.view)));
all("button[data-choice]").forEach((button) => button.addEventListener("click", onChoice));
all("[data-print]").forEach((button) => button.addEventListener("click", printSheet));
addEventListener("beforeprint", () => all("details").forEach((details) => (details.open = true)));
show("after");
