"use strict";
// Text reaches the page only through textContent, so that no name can become markup.
// Leaflet's "latitude" and "longitude" are the scene's y and x, in metres.
document.documentElement.classList.add("scripted");
const values = JSON.parse(document.getElementById("map-values").textContent);
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const frame = byId("map"), drawing = byId("drawing"), readout = byId("readout");
const HINT = readout.textContent, CHOICE_HINT = byId("chosen")?.textContent;
const STEPS = { ArrowUp: [0, 1], ArrowDown: [0, -1], ArrowLeft: [-1, 0], ArrowRight: [1, 0] };
const LETTER_PX = 6.6, EDGE_PX = [24, 24];

// A choice is a device's index, "costly" for the cells that drive the cost, or null. The pin is a cell's centre.
const state = { view: "after", quantity: "level", choice: null, pin: null, focus: null };
const cellsShown = () => (state.view === "area" ? values.area : values.target);
const centreOf = (cell, cells = cellsShown()) => L.latLng(cells.y[cell], cells.x[cell]);
const boundsOf = ([west, east, south, north]) => L.latLngBounds([south, west], [north, east]);

// The zoom keys and buttons hold on to whatever was last chosen or pinned, while it is in view.
const FocusedMap = L.Map.extend({
  setZoom(zoom, options) {
    const held = state.focus && this.getBounds().contains(state.focus);
    return held ? this.setZoomAround(state.focus, zoom, options) : L.Map.prototype.setZoom.call(this, zoom, options);
  },
});
const map = new FocusedMap(frame, {
  crs: L.CRS.Simple,
  minZoom: Math.log2(200 / (values.windows.all[1] - values.windows.all[0])),
  maxZoom: 5,
  zoomSnap: 0,
  maxBounds: boundsOf(values.windows.all).pad(1),
  scrollWheelZoom: false, // until it has the focus, so that the page scrolls past it
  attributionControl: false,
  zoomAnimation: !matchMedia("(prefers-reduced-motion)").matches,
}).fitBounds(boundsOf(values.windows.target));
const overlay = L.svgOverlay(drawing, map.getBounds()).addTo(map);
L.control.scale({ imperial: false }).addTo(map);

// The drawing covers the view and a screen around it, and no more, so that it stays small at any zoom.
function redraw() {
  const { min, max } = map.getPixelBounds(), size = map.getSize();
  const bounds = L.latLngBounds(map.unproject(min.subtract(size)), map.unproject(max.add(size)));
  const width = bounds.getEast() - bounds.getWest(), height = bounds.getNorth() - bounds.getSouth();
  overlay.setBounds(bounds);
  drawing.setAttribute("viewBox", `${bounds.getWest()} ${-bounds.getNorth()} ${width} ${height}`);
  drawing.style.setProperty("--unit", 2 ** -map.getZoom());
  nameStreets();
}

// Each street is named once, near the middle, where its name is whole and touches no other or any device.
function nameStreets() {
  const size = map.getSize(), view = L.bounds([10, 10], size.subtract([10, 10])), named = new Map();
  const onScreen = ([x, y]) => map.latLngToContainerPoint([y, x]);
  const taken = values.devices.map(({ at }) => onScreen(at));
  const places = values.streetLabels.map(([name, x, y, angle]) => ({ name, x, y, angle, at: onScreen([x, y]) }));
  const streets = values.streetNames.map(() => []);
  places.forEach((place) => streets[place.name].push(place));
  const offCentre = ({ at }) => at.distanceTo(view.getCenter());
  for (const place of places.filter(({ at }) => view.contains(at)).sort((a, b) => offCentre(a) - offCentre(b))) {
    if (named.has(place.name)) continue;
    const turn = (place.angle * Math.PI) / 180, letters = values.streetNames[place.name].length;
    const along = (letter) => place.at.add(L.point(Math.cos(turn), -Math.sin(turn)).multiplyBy(letter * LETTER_PX));
    const dots = Array.from({ length: letters + 1 }, (_, letter) => along(letter - letters / 2));
    const onStreet = (end) => streets[place.name].some(({ at }) => at.distanceTo(end) < 11 + 6 * 2 ** map.getZoom());
    if (dots.every((dot) => view.contains(dot) && taken.every((other) => other.distanceTo(dot) > 17)) && [dots[0], dots.at(-1)].every(onStreet)) {
      named.set(place.name, place);
      taken.push(...dots.filter((_, letter) => letter % 2 === 0));
    }
  }
  byId("street-names").replaceChildren(...[...named.values()].map(streetName));
}

function streetName({ name, x, y, angle }) {
  const text = document.createElementNS(drawing.namespaceURI, "text");
  text.classList.add("street-name");
  text.style.transform = `translate(${x}px, ${-y}px) scale(var(--unit)) rotate(${-angle}deg)`;
  text.textContent = values.streetNames[name];
  return text;
}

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
  if (moved) map.fitBounds(boundsOf(values.windows[view === "area" ? "area" : "target"]), { animate: false });
  pin(state.pin);
}

function choose(choice) {
  state.choice = choice;
  const device = values.devices[choice], cells = choice === "costly" ? values.costly : (device?.cells ?? []);
  all("[data-choice]").forEach((button) => button.setAttribute("aria-pressed", button.dataset.choice === choice));
  frame.classList.toggle("choosing", choice !== null);
  byId("dependants").setAttribute("d", cells.map((cell) => squareOf(cell, values.target)).join(""));
  const cellsThat = (verb) => (cells.length === 1 ? `1 cell, in yellow, ${verb}s` : `${cells.length} cells, in yellow, ${verb}`);
  const text = device ? `${cellsThat("lose")} coverage without ${device.name}.` : `${cellsThat("drive")} the cost.`;
  if (CHOICE_HINT) byId("chosen").textContent = choice === null ? CHOICE_HINT : text;
  const points = [...(device ? [L.latLng(device.at[1], device.at[0])] : []), ...cells.map((cell) => centreOf(cell, values.target))];
  state.focus = points[0] ?? state.pin;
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
    const value = score(x[cell] - lng, y[cell] - lat);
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
  const { dbm, covered, server, sinrDb, mbps } = values.service[view], when = view === "after" ? "With the plan" : "Before";
  if (dbm[cell] === null) return `${when}: no link`;
  const rsrp = `RSRP ${signed(dbm[cell] - values.rsrpOffsetDb)} dBm`, verdict = covered[cell] ? "covered" : "not covered";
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

function read(cell, building) {
  readout.textContent = cell !== null ? describe(cell) : building ? `Building\n${building}` : HINT;
  readout.classList.toggle("filled", cell !== null || Boolean(building));
  byId("pointed").setAttribute("d", cell === null ? "" : squareOf(cell));
  byId("pointed").classList.toggle("pinned", Boolean(state.pin));
}

function pin(place, building) {
  const cell = place && cellAt(place);
  state.pin = cell === null ? null : centreOf(cell);
  if (state.pin || state.choice === null) state.focus = state.pin;
  read(cell, building);
}

function onClick({ latlng, originalEvent: { target } }) {
  const device = target.closest(".device");
  if (device) return choose(device.dataset.choice === state.choice ? null : device.dataset.choice);
  if (state.pin && cellAt(state.pin) === cellAt(latlng)) return pin(null);
  pin(latlng, target.dataset.label);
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
  frame.scrollIntoView({ block: "nearest" });
}

function printSheet({ currentTarget }) {
  const sheet = currentTarget.closest(".sheet");
  const setAlone = (on) => [sheet.classList.toggle("printed", on), document.body.classList.toggle("one-sheet", on)];
  setAlone(true);
  addEventListener("afterprint", () => setAlone(false), { once: true });
  print();
}

map.on({
  moveend: redraw,
  click: onClick,
  mousemove: ({ latlng, originalEvent }) => state.pin || read(cellAt(latlng), originalEvent.target.dataset.label),
  focus: () => map.scrollWheelZoom.enable(),
  blur: () => map.scrollWheelZoom.disable(),
});
frame.addEventListener("keydown", onKey);
byId("quantity")?.addEventListener("change", ({ target: { value } }) => show(byId(`${value}-${state.view}`) ? state.view : "after", value));
all("[data-view]").forEach((button) => button.addEventListener("click", () => show(button.dataset.view)));
all("button[data-choice]").forEach((button) => button.addEventListener("click", onChoice));
all("[data-print]").forEach((button) => button.addEventListener("click", printSheet));
addEventListener("beforeprint", () => all("details").forEach((details) => (details.open = true)));
redraw();
show("after");
