// What a click on the map does, and the controls that float over it.
import { about, amount, button, byId, el, fill, number, options, percent } from "./dom.js";
import { money, progress } from "./controls.js";
import { explainAt, map, metresOf, onMap } from "./map.js";
import { app, edit, paint, set } from "./store.js";

const TOOLS = { sector: "Add sector", device: "Add device", target: "Draw target" };
const CLOSING_PX = 14;

export function choose(kind) {
  const product = app.state.products[app.state.products.length >> 1].name;
  set({ tool: kind && app.tool?.kind !== kind ? { kind, corners: [], product } : null, selected: null });
  map.closePopup().getContainer().focus();
}

export async function act(place) {
  const { tool } = app, at = metresOf(place);
  if (app.view.first) paint({ layer: "level" });
  if (!tool) return set({ selected: { kind: "spot", ...at } });
  if (tool.kind === "target") {
    const ends = [tool.corners[0], tool.corners.at(-1)].filter(Boolean);
    const closes = ends.some(([x, y]) => Math.hypot(x - at.x_m, y - at.y_m) * 2 ** map.getZoom() < CLOSING_PX);
    return closes ? tool.corners.length > 2 && finishTarget() : set({ tool: { ...tool, corners: [...tool.corners, [at.x_m, at.y_m]] } });
  }
  if (document.body.classList.contains("saving")) return; // A double click places one.
  const answer = await edit({ kind: tool.kind, ...at, ...(tool.kind === "device" && { device: tool.product }) }, "map");
  answer.refusal ? explainAt(place, answer) : set({ tool: null });
}

async function finishTarget() {
  const { corners } = app.tool, answer = await edit({ kind: "target", corners }, "map");
  explainAt(corners.at(-1).toReversed(), answer);
  set({ tool: answer.refusal ? { ...app.tool, corners: [] } : null });
}

onMap(() => {
  map.on("click", ({ latlng }) => act(latlng));
  map.on("keydown", ({ originalEvent: { key, target } }) => key === "Enter" && target === map.getContainer() && act(map.getCenter()));
});

export function drawTools() {
  const { tool, picture, view } = app;
  byId("stage").classList.toggle("aiming", Boolean(tool));
  byId("stage").classList.toggle("comparing", Boolean(picture?.marks));
  fill(byId("tools"),
    el("div.group", { role: "group", "aria-label": "Tools" },
      Object.entries(TOOLS).map(([kind, label]) => button(label, () => choose(kind), { "aria-pressed": tool?.kind === kind }))));
  fill(byId("hint"), hint());
  const onchange = ({ target }) => paint({ ...view, layer: target.value });
  fill(byId("key"), picture?.legend && [
    el("select", { "aria-label": "Layer", autocomplete: "off", onchange }, options(picture.layers, picture.layer)),
    legend(picture.legend),
    el("p.credit", app.state.credit),
  ]);
}

function hint() {
  const { tool, view, state: { drawing, products } } = app;
  const cancel = button("Cancel", () => choose(null));
  if (tool?.kind === "sector") return [el("span", "Click where the new sector stands."), cancel];
  if (tool?.kind === "device") {
    const onchange = ({ target }) => (tool.product = target.value);
    const choices = products.map(({ name, noun, price }) => [name, `${name} (${noun}), ${money(price)}`]);
    return [el("select", { "aria-label": "Product", onchange }, options(choices, tool.product)), el("span", "Click near a dot: each is a mount."), cancel];
  }
  if (tool) return [el("span", "Click each corner of the target."), button("Finish", finishTarget, { kind: "primary", disabled: tool.corners.length < 3 }), cancel];
  if (view.first) return [el("span", `“${view.second}” against “${view.first}”`), button("Back to the current plan", () => paint({ layer: "level" }))];
  if (drawing?.running && app.picture?.serial !== app.state.serial) return el("div.working", progress(drawing, app.picture ? "Working out the coverage…" : "Building the town. The first time can take a minute or two."));
}

function legend({ ramp, ticks, sides, swatches }) {
  if (swatches) return el("ul.swatches", swatches.map(([label, colour]) => el("li", el("span.swatch", { style: `background:${colour}` }), label)));
  return el("div",
    el("div.ramp", { style: `background:linear-gradient(90deg,${ramp})` }),
    el("div.ticks", ticks.map((tick) => el("span", number(tick, Math.abs(tick) < 10 ? 1 : 0)))),
    sides && el("div.sides", el("span", "too low"), el("span", "enough")));
}

let lastFull = {}; // whose cost stays on show during a draft

// The three figures that follow every edit. They come from the map first, as a draft, and then from the full search.
export function drawScore() {
  const { picture, state } = app;
  const figures = state.figures ?? (app.view.first ? null : picture?.figures), goal = state.settings["plan.coverage"];
  const tile = (title, value, detail, tone = "") => el(`div.tile${tone}`, el("span.small", title), el("strong", value ?? "…"), el("span.small", detail ?? " "));
  const { coverage, coverage_today, harm, lost_m2, expected } = figures ?? {}, { cost, new_cost } = (lastFull = state.figures ?? lastFull);
  const currency = `${state.currency ?? "units"}${state.years ? `, ${state.years} years` : ""}`, hasTarget = coverage != null;
  byId("score").classList.toggle("draft", !state.figures);
  fill(byId("score"),
    tile("Target covered", hasTarget ? percent(coverage) : null, hasTarget ? `${percent(coverage_today)} today` : null, hasTarget ? ((expected ?? coverage) >= goal - 1e-9 ? ".good" : ".short") : ""),
    tile("Cost", cost == null ? null : number(cost, cost < 100 ? 2 : 0), currency),
    tile("Lost outside", harm == null ? null : percent(harm), amount(lost_m2, "m²"), harm > state.settings["plan.max_harm"] ? ".short" : ""),
    el("p.small", picture?.target_problem ?? (!state.figures
      ? state.refining?.problem || (state.refining?.running ? "Draft: the full search follows." : "")
      : `${expected == null ? "On the map" : `In the street, expect ${about(expected)}`}. The goal is ${percent(goal)}.`),
      new_cost !== cost && ` ${money(new_cost)} is not yet ordered.`));
}
