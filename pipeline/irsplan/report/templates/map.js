"use strict";
// Text reaches the page only through textContent, so that no name can become markup.
const values = JSON.parse(document.getElementById("map-values").textContent);
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];
const map = byId("map"), ground = byId("ground");
const HINT = byId("readout").textContent, CHOICE_HINT = byId("chosen")?.textContent;
const LEAST_CELLS_ACROSS = 5, DRAG_FROM_PX = 4;
const STEPS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

const indexOfCells = (cells) => new Map(cells.row.map((row, cell) => [`${row},${cells.column[cell]}`, cell]));
const targetIndex = indexOfCells(values.target), areaIndex = indexOfCells(values.area);
const state = { view: "after", box: values.windows.target, choice: null, place: null, drag: null };

const wholeBox = () => values.windows[state.view === "area" ? "area" : "target"];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const listed = (numbers) => `surface${numbers.length > 1 ? "s" : ""} ${numbers.join(", ")}`;

function showBox([left, top, side]) {
  const [wholeLeft, wholeTop, wholeSide] = wholeBox();
  left = clamp(left, wholeLeft, wholeLeft + wholeSide - side);
  top = clamp(top, wholeTop, wholeTop + wholeSide - side);
  state.box = [left, top, side];
  ground.setAttribute("viewBox", `${left} ${top} ${side} ${side}`);
  map.classList.toggle("zoomed", side < wholeSide);
  const [zoomIn, zoomOut] = all("[data-zoom]");
  zoomIn.disabled = side / 2 < LEAST_CELLS_ACROSS * values.cellM;
  zoomOut.disabled = side >= wholeSide;
  placeMarker(byId("base-station"), values.baseStation);
  all(".marker.surface").forEach((marker, surface) => placeMarker(marker, values.surfaces[surface].at));
  showScale(side);
}

function placeMarker(marker, [x, y]) {
  const [left, top, side] = state.box;
  marker.style.left = `${(100 * (x - left)) / side}%`;
  marker.style.top = `${(100 * (y - top)) / side}%`;
  marker.hidden = x < left || x > left + side || y < top || y > top + side;
}

function showScale(side) {
  const decade = 10 ** Math.floor(Math.log10(side / 3));
  const metres = [5, 2, 1].map((step) => step * decade).find((length) => length <= side / 3);
  Object.assign(byId("scale-bar"), { textContent: `${metres} m`, hidden: false });
  byId("scale-bar").style.width = `${(100 * metres) / side}%`;
}

function zoom(factor) {
  const [left, top, side] = state.box, next = Math.min(side * factor, wholeBox()[2]);
  showBox([left + (side - next) / 2, top + (side - next) / 2, next]);
}

function showView(view) {
  const sameWindow = (view === "area") === (state.view === "area");
  state.view = map.dataset.showing = view;
  all("[data-view]").forEach((button) => button.setAttribute("aria-pressed", button.dataset.view === view));
  if (view !== "after") choose(null);
  showBox(sameWindow ? state.box : wholeBox());
  pointAt(state.place);
}

// A choice is a surface's index, "costly" for the cells that drive the cost, or null.
function choose(choice) {
  state.choice = choice;
  const cells = choice === "costly" ? values.costly : (values.surfaces[choice]?.cells ?? []);
  all("[data-choice]").forEach((button) => button.setAttribute("aria-pressed", button.dataset.choice === choice));
  map.classList.toggle("choosing", choice !== null);
  byId("dependants").replaceChildren(...cells.map(squareOf));
  if (CHOICE_HINT) byId("chosen").textContent = choice === null ? CHOICE_HINT : describeChoice(choice, cells.length);
}

function describeChoice(choice, count) {
  const cellsThat = (verb) => (count === 1 ? `1 cell, in yellow, ${verb}s` : `${count} cells, in yellow, ${verb}`);
  if (choice === "costly") return `${cellsThat("drive")} the cost.`;
  return `${cellsThat("lose")} coverage without surface ${+choice + 1}.`;
}

function squareOf(cell) {
  const square = document.createElementNS(ground.namespaceURI, "rect");
  const sides = { x: values.target.column[cell], y: values.target.row[cell], width: 1, height: 1 };
  Object.entries(sides).forEach(([name, value]) => square.setAttribute(name, value));
  return square;
}

function powerText(dbm, covered) {
  if (dbm === null) return "no link";
  return `${dbm.toFixed(1).replace("-", "−")} dBm, ${covered ? "covered" : "not covered"}`;
}

function describeBefore(cells, cell) {
  const dbm = cells.before[cell];
  const source = dbm === null ? [] : ["Served by the base station"];
  return [`Without surfaces: ${powerText(dbm, cells.coveredBefore[cell])}`, ...source];
}

function describeAfter(cell) {
  const { before, after, coveredBefore, sources, reasons } = values.target;
  const shares = sources[cell].map(([source, share]) => `${source ? listed([source]) : "the base station"} (${share} %)`);
  const needed = values.surfaces.flatMap(({ cells }, surface) => (cells.includes(cell) ? [surface + 1] : []));
  return [
    `With the plan: ${powerText(after[cell], !(cell in reasons))}`,
    `Without surfaces: ${powerText(before[cell], coveredBefore[cell])}`,
    shares.length && `Served by ${shares.join(", ")}`,
    needed.length && `Depends on ${listed(needed)}`,
    values.costly.includes(cell) && "It drives the cost",
    cell in reasons && `Why: ${reasons[cell]}`,
  ];
}

function describe([row, column]) {
  const [cells, index] = state.view === "area" ? [values.area, areaIndex] : [values.target, targetIndex];
  const cell = index.get(`${row},${column}`);
  if (cell === undefined) return null;
  const flag = cells.courtyard.includes(cell) ? ", in a courtyard" : cells.roof.includes(cell) ? ", on a roof" : "";
  const lines = state.view === "after" ? describeAfter(cell) : describeBefore(cells, cell);
  return [`Row ${row}, column ${column}${flag}`, ...lines].filter(Boolean).join("\n");
}

function pointAt(place, building) {
  state.place = place;
  const text = place && describe(place);
  byId("readout").textContent = text || (building ? `Building\n${building}` : HINT);
  byId("readout").classList.toggle("filled", Boolean(text || building));
  byId("pointed").setAttribute("d", text ? `M${place[1]} ${place[0]}h1v1h-1z` : "");
}

function placeOf(event) {
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(ground.getScreenCTM().inverse());
  return [y - values.gridOrigin[1], x - values.gridOrigin[0]].map((metres) => Math.floor(metres / values.cellM));
}

function onPointer(event) {
  if (event.type === "pointerdown") state.drag = { x: event.clientX, y: event.clientY, box: state.box };
  if (!event.buttons) state.drag = null;
  const [right, down] = state.drag ? [event.clientX - state.drag.x, event.clientY - state.drag.y] : [0, 0];
  if (Math.hypot(right, down) < DRAG_FROM_PX) return pointAt(placeOf(event), event.target.dataset.label);
  const [left, top, side] = state.drag.box, metresPerPixel = side / map.clientWidth;
  showBox([left - right * metresPerPixel, top - down * metresPerPixel, side]);
}

function onKey(event) {
  const step = STEPS[event.key];
  if (!step) return;
  event.preventDefault();
  pointAt(state.place ? state.place.map((at, axis) => at + step[axis]) : [values.target.row[0], values.target.column[0]]);
}

function onChoice({ currentTarget: button }) {
  showView("after");
  choose(button.dataset.choice === state.choice ? null : button.dataset.choice);
  map.scrollIntoView({ block: "nearest" });
}

ground.addEventListener("pointerdown", onPointer);
ground.addEventListener("pointermove", onPointer);
ground.addEventListener("keydown", onKey);
all("[data-view]").forEach((button) => button.addEventListener("click", () => showView(button.dataset.view)));
all("[data-zoom]").forEach((button) => button.addEventListener("click", () => zoom(+button.dataset.zoom)));
all("[data-choice]").forEach((button) => button.addEventListener("click", onChoice));
addEventListener("beforeprint", () => all("details").forEach((details) => (details.open = true)));
showView("after");
