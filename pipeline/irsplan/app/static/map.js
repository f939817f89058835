// The map: the place, its coverage, and the shapes over them.
import { byId, el, fill } from "./dom.js";
import { app, ask } from "./store.js";

export let map = null;
const whenMade = [];
let ground = null, extent = null;

export const onMap = (listener) => whenMade.push(listener);
export const placeOf = ({ x_m, y_m }) => L.latLng(y_m, x_m);
export const metresOf = ({ lng, lat }) => ({ x_m: +lng.toFixed(1), y_m: +lat.toFixed(1) });
export const line = (points) => `M${points.map(([x, y]) => `${x} ${-y}`).join(" ")}`;

export const shownHoles = () => (app.tab === "coverage" && !app.view.first && app.picture?.holes) || [];

export function showBox(box) {
  map.fitBounds(SceneMap.boundsOf(box), { paddingTopLeft: [40, 70], paddingBottomRight: [map.getSize().x > 800 ? 360 : 40, 40], maxZoom: 1.5 });
}

// A refusal of a gesture is explained at the place of the gesture.
export function explainAt(place, { refusal }) {
  if (refusal) L.popup({ className: "refusal", minWidth: 220, maxWidth: 260, autoPanPaddingTopLeft: [10, 120] }).setLatLng(place).setContent(el("p", { role: "alert" }, refusal)).openOn(map);
}

export function drawMap() {
  const { area, sectors, devices } = app.state;
  if (!map) {
    const taken = () => [...app.state.sectors, ...app.state.devices].map(({ x_m, y_m }) => [x_m, y_m]);
    const reach = Math.max(area.reach_m, ...[...sectors, ...devices].flatMap(({ x_m, y_m }) => [Math.abs(x_m), Math.abs(y_m)]));
    map = new SceneMap(byId("live-map"), byId("drawing"), { extent: [-reach, reach, -reach, reach], streets: { names: [], labels: [] }, taken, doubleClickZoom: false });
    map.zoomControl.setPosition("bottomleft");
    new ResizeObserver(() => map.invalidateSize()).observe(byId("live-map"));
    whenMade.forEach((listener) => listener(map));
  }
  if (extent !== area.size_m) {
    const half = (extent = area.size_m) / 2;
    if (!map.options.maxBounds.contains([2 * half, 2 * half])) map.setMaxBounds(SceneMap.boundsOf([-half, half, -half, half]).pad(1)).setMinZoom(Math.log2(100 / half));
    map.fitBounds(SceneMap.boundsOf([-half, half, -half, half]), { animate: false, paddingTopLeft: [8, 50], paddingBottomRight: [8, 8] });
  }
  if (app.state.ground && app.state.ground !== ground) loadGround((ground = app.state.ground));
  drawCoverage();
  drawShapes();
}

async function loadGround(key) {
  const { svg, streets } = await ask("ground").catch(() => ((ground = null), {}));
  if (key !== ground) return;
  byId("backdrop").innerHTML = svg; // The server's template has escaped every name in it.
  Object.assign(map, { streets }).nameStreets();
  drawCoverage();
}

function drawCoverage() {
  const image = byId("coverage"), { png, box, serial } = app.picture ?? {};
  if (!image) return;
  if (!png) image.removeAttribute("href");
  else if (image.getAttribute("href") !== png) {
    const [west, east, south, north] = box;
    Object.entries({ href: png, x: west, y: -north, width: east - west, height: north - south }).forEach((each) => image.setAttribute(...each));
  }
  const holes = shownHoles().map(({ outline }) => outline).join("");
  if (byId("holes").getAttribute("d") !== holes) byId("holes").setAttribute("d", holes);
  image.dataset.serial = serial ?? "";
}

function drawShapes() {
  const { picture, selected, tool, spot, state } = app;
  const isPlacing = tool?.kind === "device" || selected?.kind === "device";
  const shape = (kind, d) => el(`path.${kind}`, { d: d || "" });
  const dots = (points) => points?.map(([x, y]) => `M${x} ${-y}h0`).join("");
  const here = selected?.kind === "spot" ? spot : null;
  const proposed = state.job?.kind === "plan" && !state.job.stale && app.tab === "plan" ? state.job.result?.devices : [];
  const strongest = Math.max(...(here?.paths ?? []).map(({ share }) => share));
  fill(byId("shapes"),
    shape("refused", picture?.refused),
    shape("target-halo", picture?.target), shape("target", picture?.target),
    shape("picked", selected?.kind === "hole" ? selected.hole.outline : here?.building?.outline ?? here?.square?.outline),
    shape("mount-halo", isPlacing && dots(picture?.mounts)), shape("mount", isPlacing && dots(picture?.mounts)),
    shape("proposed-halo", dots(proposed?.map(({ x_m, y_m }) => [x_m, y_m]))), shape("proposed", dots(proposed?.map(({ x_m, y_m }) => [x_m, y_m]))),
    shape("sketch", tool?.corners?.length && `${line(tool.corners)}z`), shape("corner", dots(tool?.corners)),
    el("g", here?.paths?.filter(({ corners }) => corners.length).reverse().map(({ corners, share }) => {
      const width = 1 + 2.5 * Math.sqrt(share / strongest);
      return [el("path.ray-halo", { d: line(corners), "stroke-width": width + 2 }), el("path.ray", { d: line(corners), "stroke-width": width })];
    })));
}
