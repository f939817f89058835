// Sectors, devices and the numbers of holes, as things to point at, drag and turn.
import { byId, el } from "./dom.js";
import { explainAt, map, metresOf, onMap, placeOf, shownHoles } from "./map.js";
import { app, edit, set } from "./store.js";
import { act } from "./tools.js";

const STEPS = { ArrowUp: [0, 1], ArrowDown: [0, -1], ArrowLeft: [-1, 0], ArrowRight: [1, 0] };
const STEP_M = { sector: 5, device: 10 }, HANDLE_PX = 62;
const marks = new Map();
let handle = null, dragged = null;

export const selectedThing = () => app.state[`${app.selected?.kind}s`]?.find(({ id }) => id === app.selected.id);
const icon = (html, className, side) => L.divIcon({ html, className, iconSize: [side, side] });

export function drawMarks() {
  const { sectors, devices } = app.picture?.marks ?? app.state; // those of the second of two that are compared
  const wanted = [
    ...shownHoles().map((hole) => [`hole ${hole.rank}`, "hole", hole]),
    ...sectors.map((sector) => [`sector ${sector.id}`, "sector", sector]),
    ...devices.map((device) => [`device ${device.number}`, "device", device]),
  ];
  const names = new Set(wanted.map(([name]) => name));
  marks.forEach((mark, name) => names.has(name) || (mark.remove(), marks.delete(name)));
  for (const [name, kind, thing] of wanted) {
    if (!marks.has(name)) marks.set(name, newMark(name, kind, thing));
    const mark = Object.assign(marks.get(name), { thing }), node = mark.getElement();
    const isSelected = app.selected?.kind === kind && (kind === "hole" ? app.selected.hole.outline === thing.outline : app.selected.id === thing.id);
    if (mark !== dragged && !isSaving() && !mark.getLatLng().equals(placeOf(thing))) mark.setLatLng(placeOf(thing));
    if (kind !== "hole" && !dragged && !isSaving()) aim(mark, thing.azimuth_deg);
    Object.entries({ selected: isSelected, changed: thing.changed, ordered: thing.ordered }).forEach(([flag, on]) => node.classList.toggle(flag, Boolean(on)));
    if (mark.options.zIndexOffset !== (isSelected ? 2000 : kind === "hole" ? -2000 : 0)) mark.setZIndexOffset(isSelected ? 2000 : kind === "hole" ? -2000 : 0);
  }
  drawHandle();
}

const isSaving = () => document.body.classList.contains("saving");

function newMark(name, kind, thing) {
  const picture = kind === "hole" ? el("span", thing.rank) : byId(`${kind}-mark`).content.firstElementChild.cloneNode(true);
  const label = picture.querySelector("text");
  if (label) label.textContent = kind === "sector" ? thing.id : thing.number;
  const mark = L.marker(placeOf(thing), { icon: icon(picture, `live-mark ${kind}-mark`, 24), draggable: kind !== "hole", autoPanOnFocus: true }).addTo(map);
  const select = () => set({ selected: kind === "hole" ? { kind, hole: mark.thing } : { kind, id: mark.thing.id } });
  const move = (to) => {
    let place;
    edit(() => ({ kind, id: mark.thing.id, ...metresOf((place = to())) }), "map").then((answer) => explainAt(place, answer));
  };
  mark.getElement().setAttribute("aria-label", name);
  mark.on({
    click: ({ originalEvent }) => (app.tool ? act(map.mouseEventToLatLng(originalEvent)) : select()),
    dragstart: () => ((dragged = mark), map.closePopup(), select()),
    dragend: () => ((dragged = null), move(((place) => () => place)(mark.getLatLng()))),
    keydown: ({ originalEvent: event }) => {
      const step = STEP_M[kind] && STEPS[event.key];
      if (app.view.first || (!step && event.key !== "Enter")) return;
      L.DomEvent.stop(event);
      select();
      if (step) move(() => L.latLng(mark.thing.y_m + step[1] * STEP_M[kind], mark.thing.x_m + step[0] * STEP_M[kind]));
      else byId("inspector").querySelector("input, button").focus();
    },
  });
  return mark;
}

function aim(mark, azimuth) {
  if (mark.azimuth === azimuth) return;
  mark.azimuth = azimuth;
  const node = mark.getElement(), pointer = node.querySelector("path[transform]"), turn = azimuth ?? 180;
  pointer.style.display = azimuth === null ? "none" : "";
  pointer.setAttribute("transform", `rotate(${turn})`);
  const name = node.querySelector(".name"), east = Math.sin((turn * Math.PI) / 180);
  name?.setAttribute("transform", `rotate(${turn}) translate(0 ${azimuth === null ? -18 : -33}) rotate(${-turn})`);
  name?.style.setProperty("text-anchor", east > 0.42 ? "start" : east < -0.42 ? "end" : "middle");
}

// The knob with which the selected thing is turned. The keyboard has the slider instead.
function drawHandle() {
  const thing = selectedThing();
  if (dragged === handle || isSaving()) return;
  if (thing?.azimuth_deg == null || dragged) return handle.remove();
  const turn = (thing.azimuth_deg * Math.PI) / 180, reach = HANDLE_PX * 2 ** -map.getZoom();
  handle.setLatLng([thing.y_m + reach * Math.cos(turn), thing.x_m + reach * Math.sin(turn)]).addTo(map);
}

onMap(() => {
  handle = L.marker([0, 0], { icon: icon(el("span", "↻"), "turner", 26), draggable: true, keyboard: false, title: "Drag to turn", zIndexOffset: 3000 });
  const azimuth = () => {
    const { x_m, y_m } = selectedThing(), { lng, lat } = handle.getLatLng();
    return (Math.round((Math.atan2(lng - x_m, lat - y_m) * 180) / Math.PI) + 360) % 360;
  };
  handle.on({
    dragstart: () => (dragged = handle),
    drag: () => aim([...marks.values()].find(({ thing }) => thing.id === app.selected.id), azimuth()),
    dragend: () => {
      const place = handle.getLatLng();
      edit({ ...app.selected, azimuth_deg: azimuth() }, "map").then((answer) => explainAt(place, answer));
      dragged = null;
    },
  });
  map.on("zoomend", drawHandle);
});
