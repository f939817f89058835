// Bringing files in, and showing how each was read.
import { problemAt, setting } from "./controls.js";
import { button, byId, capital, counted, el, fill, number, options, table } from "./dom.js";
import { app, ask, edit, set } from "./store.js";

// By the key of params.yaml that names it: a title, what it holds, and what its file tends to be called.
const ROLES = {
  "network.file": ["Sectors", "Positions, heights, directions and powers: CSV or Excel.", /sector|cell|network/i],
  "catalogue.file": ["Price list", "The devices that you can buy: CSV or Excel.", /pric|catalog|product/i],
  "measurements.file": ["Drive test", "Measured signal, to which the model is fitted.", /drive|measur|survey|log/i],
  "terrain.file": ["Terrain", "GeoTIFF, ASCII grid or SRTM tile. Without it the ground is flat.", /\.(tiff?|asc|hgt)(\.zip)?$/i],
  "sites.file": ["Your own mounts", "Poles and roofs that you may use.", /site|pole|mount|lamp/i],
  "target.file": ["Target", "Areas, lines or points to cover: GeoJSON, KML or CSV.", /target|\.(geojson|kml|kmz|gpkg)$/i],
};
const PATTERN = /\.(msi|pln)$/i;
const UNITS = { m: "m", deg: "°", dbm: "dBm", db: "dB", dbi: "dBi", hz: "Hz", mhz: "MHz" };
const titleOf = (name) => capital(name.replace(/_([a-z]+)$/, (all, unit) => (unit in UNITS ? ` (${UNITS[unit]})` : all)).replaceAll("_", " ").replace(/\b(rsrp|pci|eirp|sinr|id|arfcn)\b/g, (word) => word.toUpperCase()));
let reading = null; // { key, name, columns, sheet, account, problem }

export async function upload(file) {
  return (await ask(`uploads/${encodeURIComponent(file.name)}`, file, "PUT")).name;
}

export function picker(label, take, attributes = {}) {
  const onchange = ({ target }) => (take([...target.files]), (target.value = ""));
  return el("label.button", label, el("input.unseen", { type: "file", onchange, ...attributes }));
}

// Patterns go first, since tables name them. Each other file is shown in turn, and used only if the user agrees.
export async function bring(files, key) {
  try {
    const isPattern = ({ name }) => key === "patterns" || PATTERN.test(name);
    for (const file of files.filter(isPattern)) await upload(file);
    if (reading) return read(reading);
    for (const file of files.filter((each) => !isPattern(each))) {
      const guess = Object.keys(ROLES).find((role) => ROLES[role][2].test(file.name)) ?? "network.file";
      await read({ key: key ?? guess, name: await upload(file), columns: {} });
      await new Promise((resolve) => byId("reading").addEventListener("close", resolve, { once: true }));
    }
  } catch (error) {
    reading ? (reading.problem = error.message) : Object.assign(app, { tab: "data", selected: null, problems: { files: error.message } });
    set();
  }
}

async function read({ key, name, columns, sheet }) {
  const own = (reading = { ...reading, key, name, columns, sheet, serial: app.state.serial, isRead: false });
  set();
  if (!byId("reading").open) byId("reading").showModal();
  const answer = await ask("reading", { kind: "file", key, name, columns, sheet }).catch((error) => ({ problem: error.message, account: null }));
  Object.assign(own, answer, { isRead: true });
  set();
}

byId("reading").addEventListener("close", () => byId("reading").open || (reading = null));

export function drawReading() {
  if (!reading) return;
  if (reading.serial !== app.state.serial && byId("reading").open) return read(reading);
  const { key, name, columns, sheet, account, problem, isRead } = reading, close = () => byId("reading").close();
  const use = async () => (await edit({ kind: "file", key, name, columns, sheet }, "reading")).refusal || close();
  const chooser = (label, choices, chosen, change) => el("select", { "aria-label": label, onchange: ({ target }) => read({ ...reading, ...change(target.value) }) }, options(choices, chosen));
  const column = ([ours, { heading, unit, default: standIn, defaulted }]) => [titleOf(ours),
    chooser(`Column for ${titleOf(ours)}`, [["", "(none)"], ...account.headings.map((each) => [each, each])], (ours in columns ? columns[ours] : heading) ?? "",
      (value) => ({ columns: { ...columns, [ours]: value || null } })),
    [unit && `in ${UNITS[unit] ?? unit}`, defaulted > 0 && `${standIn} is assumed in ${counted(defaulted, "row")}`].filter(Boolean).join("; ")];
  const all = Object.entries(account?.headings.length ? account.columns : {}), found = all.filter(([ours, own]) => own.heading || own.defaulted || ours in columns);
  const examples = account?.examples ?? [], shown = [...new Set(examples.flatMap(Object.keys))], leftOut = Object.entries(account?.left_out ?? {});
  const cell = (value) => (typeof value === "number" ? String(+value.toFixed(Math.abs(value) < 180 ? 5 : 1)) : String(value ?? ""));
  const HEADINGS = ["Value", "Your column", "Note"];
  fill(byId("reading"),
    el("header", el("h2", name.split("/").at(-1)), button("×", close, { kind: "quiet", "aria-label": "Close" })),
    el("div.body",
      el("div.row",
        el("label", "It holds ", chooser("What the file holds", Object.entries(ROLES).map(([role, [title]]) => [role, title]), key, (role) => ({ key: role, columns: {} }))),
        account?.sheets.length > 1 && el("label", "Sheet ", chooser("Sheet", account.sheets.map((each) => [each, each]), sheet ?? account.sheet, (each) => ({ sheet: each, columns: {} })))),
      el("p.problem", { role: "alert" }, /^1 mistake.*\s+mounts:/.test(problem) ? "The list prices devices, but not what holds them. Give the costs of the mounts below." : problem), problemAt("reading"),
      el("div.beside", app.state.settings && {
        "catalogue.file": [el("h3", "What a mount costs, in the list's currency"), mountCosts("")],
        "sites.file": problem?.includes("mounts:") && [el("h3", "What a mount costs"), mountCosts(app.state.currency ?? "")],
        "network.file": problem?.includes("frequency") && frequency(),
      }[key]),
      el("div", account && !problem && el("p.verdict.good", `${number(account.rows - leftOut.reduce((sum, [, rows]) => sum + rows, 0))} of ${counted(account.rows, "row")} used`),
        !account && isRead && !problem && el("p.verdict.good", "It is in order"),
        leftOut.map(([reason, rows]) => el("p.small", `${counted(rows, "row")} left out: ${reason}.`)), account?.remarks.map((text) => el("p.small", text))),
      el("div", examples.length > 0 && [el("h3", "The first rows, as understood"), table(shown.map(titleOf), examples.map((row) => shown.map((name) => cell(row[name]))))]),
      all.length > 0 && el("div", el("h3", "Which column gives what"), table(HEADINGS, found.map(column)),
        el("p.small", account.unused.length > 0 && `Not used: ${account.unused.join(", ")}.`),
        el("details", { open: Boolean(problem) }, el("summary", "Values that no column gives"), table(HEADINGS, all.filter((each) => !found.includes(each)).map(column))))),
    el("footer.row", key === "network.file" && picker("Add antenna patterns", (files) => bring(files, "patterns"), { multiple: true }),
      button("Cancel", close), button(isRead ? "Use it" : "Reading…", use, { kind: "primary", disabled: !isRead || Boolean(problem) })));
}

export function data() {
  const { files, patterns = [], remarks = [], settings } = app.state;
  const role = ([key, [title, holds]]) => {
    const own = files?.[key];
    return el("li",
      el("div", el("strong", title), el("span.small", own?.name.split("/").at(-1) ?? holds)),
      el("div.row",
        own && button("How it was read", () => read({ key, ...own }), { kind: "link", "aria-label": `How the ${title.toLowerCase()} file was read` }),
        own && key !== "target.file" && button("Remove", () => edit({ kind: "file", key, name: null }, "files"), { kind: "link", "aria-label": `Remove ${title.toLowerCase()}` })),
      picker(own ? "Replace" : "Add", (chosen) => bring(chosen, key), { "aria-label": `${title} file` }));
  };
  return [
    el("h2", "Your files"),
    el("p.small", "Drop them anywhere on this page. They are copied into the workspace, and never changed."),
    problemAt("files"),
    el("ul.files", Object.entries(ROLES).map(role),
      el("li", el("div", el("strong", "Antenna patterns"), el("span.small", patterns.join(", ") || "Planet files (.msi, .pln) that your sectors name.")), el("div"),
        picker("Add", (chosen) => bring(chosen, "patterns"), { multiple: true, "aria-label": "Antenna pattern files" }))),
    el("div", app.picture?.warnings?.map((text) => el("p.notice", text)),
      app.picture?.calibration && el("details", el("summary", "How well the model fits the drive test"), el("pre.scrolls", app.picture.calibration))),
    settings && [
      el("h2", "Radio and area"),
      frequency(), setting("Bandwidth", "radio.bandwidth_hz", "MHz", { scale: 1e6 }),
      setting("Load of the network", "radio.load", "%", { scale: 0.01 }), setting("Side of the area", "area.size_m", "m"),
      setting("Buildings of unknown height", "buildings.default_height_m", "m", { optional: true, placeholder: "guessed" }),
      el("h2", "Cost of a mount"), mountCosts(app.state.currency ?? "units"),
      el("details", el("summary", "Rent and power for a year"),
        MOUNTS.map(([label, mount]) => setting(`${label}, yearly`, `mounts.${mount}.yearly_cost`, app.state.currency ?? "units")), setting("Count them for", "plan.years", "years")),
      el("div", remarks.length > 0 && el("details", el("summary", "Remarks on your data"), remarks.map((text) => el("p.small", text)))),
    ],
  ];
}

const frequency = () => setting("Frequency", "radio.frequency_hz", "MHz", { scale: 1e6 });
const MOUNTS = [["On a wall", "wall"], ["On a lamp or pole", "pole"], ["On a roof", "roof"]];
const mountCosts = (unit) => MOUNTS.map(([label, mount]) => setting(label, `mounts.${mount}.cost`, unit, { optional: true }));
