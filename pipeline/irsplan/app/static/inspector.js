// The card of whatever is selected: a sector, a device, a hole, a building or a spot.
import { money, numberField, problemAt, tick } from "./controls.js";
import { amount, button, byId, capital, el, facts, fill, options, percent } from "./dom.js";
import { selectedThing } from "./marks.js";
import { profile } from "./profile.js";
import { app, ask, edit, set } from "./store.js";

export const CAUSES = { weak: "Weak signal", interfered: "Interference", uplink: "Weak uplink" };
let asked = "";

export function drawInspector() {
  const { selected } = app, thing = selectedThing();
  const card = { sector: thing && sector, device: thing && device, hole, spot }[selected?.kind];
  const [title, ...rest] = card ? card(thing ?? selected) : [];
  document.body.classList.toggle("inspecting", Boolean(card));
  fill(byId("inspector"), card && el("div", { "data-key": `${selected.kind} ${thing?.number ?? selected.id ?? selected.x_m}` },
    el("header", el("h2", title), button("×", () => set({ selected: null }), { kind: "quiet", "aria-label": "Close" })), rest));
}

// A device's id changes as it moves, so an edit that has had to wait takes the id from that moment's selection.
function changing({ id, number }, kind) {
  return (changes) => ({ kind, id: kind === "device" ? app.state.devices[number - 1]?.id ?? id : id, ...changes });
}
const action = (label, body, kind) => button(label, () => edit(body, "actions"), { kind });
const actions = (...buttons) => [el("div.row", buttons), problemAt("actions")];

function sector(own) {
  const change = changing(own, "sector"), field = (label, key, unit, options) => numberField(label, own[key], unit, (value) => change({ [key]: value }), options);
  const neighbours = app.state.sectors.filter(({ x_m, y_m }) => Math.hypot(x_m - own.x_m, y_m - own.y_m) < 3);
  return [
    `Sector ${own.id}`,
    el("p.small", own.today ? (own.changed ? `Changed. Today: ${own.today}.` : "As it is today. Drag it to move it.") : "New. Drag it to move it."),
    el("div.row", neighbours.length > 1 && neighbours.map(({ id }) => button(id, () => set({ selected: { kind: "sector", id } }), { kind: "chip-button", "aria-pressed": id === own.id }))),
    own.azimuth_deg === null ? el("p.small", "It sends alike in all directions, so it has no tilt or direction.") : [
      field("Downtilt", "downtilt_deg", "°", { slider: [-10, 20], step: 0.5 }),
      field("Direction", "azimuth_deg", "°", { slider: [0, 359] }),
    ],
    field("Power", "power_dbm", "dBm", { slider: [10, 55], step: 0.5 }),
    field("Height above ground", "height_m", "m"),
    actions(own.today && own.changed && action("Back to today", change({ reset: true })), action(own.today ? "Switch off" : "Remove", change({ removed: true }), "danger")),
  ];
}

function device(own) {
  const change = changing(own, "device"), onchange = async ({ target }) => (await edit(change({ device: target.value }), "Product")).refusal && (target.value = own.device);
  const choices = app.state.products.map(({ name, price }) => [name, `${name}, ${money(price)}`]);
  return [
    `${capital(own.noun)} ${own.number}`,
    el("p.small", own.ordered ? "Ordered: every new plan keeps it where it is." : "Drag it to another mount."),
    el("div.field", el("label", el("span", "Product"), el("select", { onchange, "aria-label": "Product" }, options(choices, own.device))), problemAt("Product")),
    own.azimuth_deg !== null && numberField("Direction", own.azimuth_deg, "°", (azimuth_deg) => change({ azimuth_deg }), { slider: [0, 359] }),
    numberField("Height above ground", own.height_m, "m", (height_m) => change({ height_m })),
    tick("Ordered or built", own.ordered, (ordered) => change({ ordered })),
    facts([["Mount", own.site_id], ["Fed by", own.donor && `sector ${own.donor}`]]),
    actions(own.site_id && action("Mount refused", { kind: "refusal", id: own.site_id, refused: true }), action("Remove", change({ removed: true }), "danger")),
  ];
}

function hole({ hole: { rank, streets, area_m2, street_m, cause, server, rsrp_dbm, sinr_db, x_m, y_m } }) {
  const target = { kind: "target", hole_at: [x_m, y_m] };
  return [
    `Hole ${rank}`,
    facts([["Cause", CAUSES[cause]], ["Streets", streets.slice(0, 4).join(", ")], ["Size", amount(area_m2, "m²")], ["Length of street", amount(street_m, "m")],
      ["Best server", server], ["Typical RSRP", amount(rsrp_dbm, "dBm")], ["Typical SINR", amount(sinr_db, "dB")]]),
    actions(action("Make it the target", target, "primary"), action("Add to the target", { ...target, add: true })),
  ];
}

function spot({ x_m, y_m }) {
  const place = `${x_m} ${y_m}`, question = `${place} ${app.picture?.serial}`;
  if (question !== asked) {
    if (!asked.startsWith(`${place} `)) app.spot = null;
    asked = question;
    ask(`spot?${new URLSearchParams({ x_m, y_m })}`).catch((error) => ({ problem: error.message })).then((found) => asked === question && set({ spot: found }));
  }
  const { problem, building, square, street, paths, section } = app.spot ?? {};
  if (building) return ofBuilding(building);
  if (!square) return ["This spot", el("p.small", problem ?? "Looking…")];
  return [
    street ?? "This spot",
    el(square.cause ? "p.verdict.short" : "p.verdict.good", square.cause ? `Not covered: ${CAUSES[square.cause].toLowerCase()}` : "Covered"),
    facts([["Server", square.server ?? "none"], ["RSRP", amount(square.rsrp_dbm, "dBm", 1)], ["Received power", amount(square.power_dbm, "dBm", 1)],
      ["SINR", amount(square.sinr_db, "dB", 1)], ["Download", amount(square.rate_bps / 1e6, "Mbit/s")], square.uplink_bps != null && ["Upload", amount(square.uplink_bps / 1e6, "Mbit/s", 1)]]),
    section && [el("h3", "From its server to here"), profile(section)],
    paths.length > 0 && [el("h3", "How the signal arrives"), el("ul.paths", paths.slice(0, 5).map(({ way, share }) => el("li", el("span", way), el("span", percent(share)))))],
    actions(street && action("Make this street the target", { kind: "target", street }), street && action("Add it", { kind: "target", street, add: true })),
  ];
}

function ofBuilding({ id, name, height_m, source, can_correct }) {
  return [
    name || "Building",
    el("p.small", `${id}. ${source}`),
    can_correct && numberField("Height", height_m, "m", (height_m) => ({ kind: "height", id, height_m }), { optional: true }),
    tick("The owner refuses devices", app.state.refused.includes(id), (refused) => ({ kind: "refusal", id, refused })),
  ];
}
