// The panels of coverage, planning, comparing and the report.
import { money, problemAt, progress, setting } from "./controls.js";
import { about, amount, button, capital, counted, el, number, options, percent, table } from "./dom.js";
import { CAUSES } from "./inspector.js";
import { showBox } from "./map.js";
import { app, edit, paint, send, set } from "./store.js";
import { choose } from "./tools.js";

const JOBS = { start: "Fetching the place", plan: "Planning devices", tune: "Tuning the sectors", assess: "Trying it on varied maps", report: "Writing the report" };
const TODAY = "Today", NOW = "Current plan";
const run = (label, kind, style) => button(label, () => send("job", { kind }, "job"), { kind: style, disabled: Boolean(app.state.job?.running) });
const next = (label, tab) => button(`${label} →`, () => set({ tab }), { kind: "link" });
const warnings = (notes) => notes.filter((note) => note.startsWith("Warning: ")).map((note) => el("p.notice", note.slice(9)));

const inTheStreet = (share) => share != null && ` In the street, expect ${about(share)}.`;

export function jobBar() {
  const { job } = app.state;
  if (job?.running) return el("div.running", el("strong", JOBS[job.kind]), button("Cancel", () => send("cancel", {}, "job")), progress(job, "Working…"));
  return [job?.problem && el("p.problem", `${JOBS[job.kind]}: ${job.problem}`), problemAt("job")];
}

export function coverage() {
  const { state, picture } = app, { holes, figures } = picture ?? {};
  const isRsrp = state.settings["plan.min_rsrp_dbm"] !== null;
  const pick = (hole) => (set({ selected: { kind: "hole", hole } }), showBox(hole.box));
  return [
    el("div", state.is_invented && el("p.notice", "The transmitter is invented. Move it to where yours stands, or ", button("bring your table of sectors", () => set({ tab: "data" }), { kind: "link" }), ".")),
    el("h2", "What counts as covered"),
    isRsrp ? setting("Signal (RSRP), at least", "plan.min_rsrp_dbm", "dBm", { slider: [-125, -60] }) : setting("Received power, at least", "plan.min_power_dbm", "dBm", { slider: [-110, -30] }),
    setting("Quality (SINR), at least", "plan.min_sinr_db", "dB", { optional: true, placeholder: "any" }),
    setting("Upload, at least", "plan.min_uplink_bps", "Mbit/s", { optional: true, placeholder: "any", scale: 1e6 }),
    holes && [
      el("h2", picture.hole_count ? `${counted(picture.hole_count, "hole")}, worst first` : "No holes"),
      el("p.small", `${percent(figures.area_coverage)} of the streets and open ground is covered. Click the map for any spot's figures.`),
      el("ol.list", holes.map((hole) => el("li", button([
        el("span.rank", hole.rank),
        el("span", el("strong", hole.streets.slice(0, 2).join(", ") || (hole.street_m ? "Unnamed streets" : "Open ground")),
          el("span.small", [CAUSES[hole.cause], amount(hole.area_m2, "m²"), hole.street_m > 0 && `${amount(hole.street_m, "m")} of street`].filter(Boolean).join(" · "))),
      ], () => pick(hole), { "aria-pressed": app.selected?.hole?.outline === hole.outline })))),
      el("p.small", picture.hole_count > holes.length && `These are the worst ${holes.length}.`),
      next("Mend the target", "plan"),
    ],
  ];
}

export function plan() {
  const { state, picture } = app, { job, devices, sectors } = state;
  const select = (kind, thing) => (set({ selected: { kind, id: thing.id } }), showBox([thing.x_m - 60, thing.x_m + 60, thing.y_m - 60, thing.y_m + 60]));
  const item = (mark, title, detail, onclick) => el("li", button([el(`span.rank.${mark[0]}`, mark[1]), el("span", el("strong", title), el("span.small", detail))], onclick));
  const changed = sectors.filter((sector) => sector.changed);
  return [
    el("h2", "Target and goal"),
    el("p.small", picture?.target_m2 ? `The target is the ${amount(picture.target_m2, "m²")} inside the violet line. ` : "",
      state.target_holes && `It is the worst ${state.target_holes > 1 ? counted(state.target_holes, "hole") : "hole"} of today's network, and so follows the goal. `, "For another, pick a hole, click a street, or ",
      button("draw one", () => choose("target"), { kind: "link" }), "."),
    setting("Share of it to cover", "plan.coverage", "%", { scale: 0.01 }),
    el("details", el("summary", "Limits"),
      setting("Budget", "plan.budget", state.currency ?? "units", { optional: true, placeholder: "none" }),
      setting("May be lost outside", "plan.max_harm", "%", { scale: 0.01 }),
      setting("Tilt sectors by up to", "tuning.max_tilt_deg", "°"), setting("Turn them by up to", "tuning.max_turn_deg", "°"),
      setting("Change power by up to", "tuning.max_power_db", "dB"), setting("Search for up to", "plan.time_limit_s", "s")),
    el("h2", "Let irsplan propose"),
    el("p.small", state.is_invented ? "Planning finds the cheapest devices. With a table of sectors, irsplan can also tune those."
      : "Tuning the sectors is free, so try it first. Planning finds the cheapest devices for what is left."),
    el("div.row", !state.is_invented && run("Tune sectors", "tune"), run("Plan devices", "plan", "primary")),
    el("div", job?.result && { plan: proposedDevices, tune: proposedTuning }[job.kind]?.(job)),
    el("h2", "In this plan"),
    el("ul.list",
      devices.map((own) => item(["device", own.number], `${capital(own.noun)}: ${own.device}`, `${amount(own.height_m, "m", 1)} up${own.ordered ? " · ordered" : ""}`, () => select("device", own))),
      changed.map((own) => item(["sector", "▲"], `Sector ${own.id}`, own.changed, () => select("sector", own))),
      state.switched_off.map((id) => item(["sector", "▲"], `Sector ${id}`, "Switched off. Click to switch it on.", () => edit({ kind: "sector", id, reset: true }, "list"))),
      state.refused.map((id) => item(["refused", "×"], id, "Refused. Click to allow it again.", () => edit({ kind: "refusal", id, refused: false }, "list")))),
    problemAt("list"),
    el("p.small", devices.length + changed.length ? "" : "No devices or changes yet. Take a proposal, or work by hand on the map."),
    el("div.row", run("What to expect in the street", "assess")),
    el("p.small", "This tries the plan on several versions of the map, with heights and positions varied."),
  ];
}

function proposal({ kind, stale, notes }, canTake, ...content) {
  const take = button("Take it", () => edit({ kind: "proposal" }, "proposal"), { kind: "primary" });
  return el("section.card", { "aria-label": `Proposal: ${kind}` }, content, warnings(notes),
    stale && el("p.small", "This was worked out before your latest edits."), canTake && el("div.row", take), problemAt("proposal"));
}

function proposedDevices(job) {
  const { devices, cost, coverage, expected, meets_goal, advice } = job.result, counts = Map.groupBy(devices, ({ device }) => device);
  return proposal(job, true,
    el("h3", devices.length ? `${counted(devices.length, "new device")} for ${money(cost)}` : "No new device"),
    el("p.small", [...counts].map(([name, each]) => `${each.length} × ${name}`).join(", ")),
    el(meets_goal ? "p.verdict.good" : "p.verdict.short", meets_goal ? "Meets the goal" : "Misses the goal"),
    el("p", `${percent(coverage)} covered on the map.`, inTheStreet(expected)),
    advice.map((text) => el("p.small", text)));
}

function proposedTuning(job) {
  const { changes, coverage_before, coverage, expected } = job.result;
  if (!changes.length) return proposal(job, false, el("h3", "No tuning helps"), el("p.small", "Allow more under Limits, or plan devices."));
  return proposal(job, true,
    el("h3", `${counted(changes.length, "sector")} to change, at no cost`),
    el("p", `The target goes from ${percent(coverage_before)} to ${percent(coverage)} on the map, without devices.`, inTheStreet(expected)),
    el("p.small", app.state.sectors.some(({ changed }) => changed) && "Tuning starts from today's network, so taking it replaces your own changes to sectors."),
    el("ul.paths", changes.map(({ id, said }) => el("li", el("strong", id), el("span", said)))));
}

let pair = {};

export function compare() {
  const { alternatives } = app.state, { picture, view } = app, names = [TODAY, NOW, ...alternatives.map(({ name }) => name)];
  pair = { first: names.includes(pair.first) ? pair.first : TODAY, second: names.includes(pair.second) ? pair.second : NOW };
  const onsubmit = async (event) => {
    event.preventDefault();
    const input = event.target.elements[0];
    if (!(await send("alternative", { action: "save", name: input.value.trim() }, "name")).refusal) input.value = "";
  };
  const chooser = (label, key) => el("label", el("span", label),
    el("select", { "aria-label": label, onchange: ({ target }) => (pair[key] = target.value) }, options(names.map((name) => [name, name]), pair[key])));
  const act = (label, action, name, kind) => button(label, () => (action !== "delete" || confirm(`Delete “${name}” for good?`)) && send("alternative", { action, name }, "saved"), { kind, "aria-label": `${label} ${name}` });
  const row = (title, show) => [title, ...picture.compared.map((figures) => show(figures) ?? "–")];
  return [
    el("h2", "Alternatives"),
    el("p.small", "Keep the plan under a name, try something else, and come back."),
    el("form.row", { onsubmit }, el("input", { required: true, maxlength: 60, placeholder: "A name, such as Tilts only", "aria-label": "Name of the alternative" }), el("button.primary", "Keep")),
    problemAt("name"),
    el("ul.saved", alternatives.map(({ name, is_current }) => el("li", el("strong", name), is_current ? el("span.small", "on the map") : act("Open", "open", name), act("Delete", "delete", name, "quiet")))),
    problemAt("saved"),
    el("h2", "Compare two"),
    el("div.field", chooser("First", "first")), el("div.field", chooser("Second", "second")),
    el("div.row", button("Compare", () => (set({ selected: null }), paint({ layer: "change", ...pair })), { kind: "primary" })),
    view.first && (picture?.compared && picture.names.join() === [view.first, view.second].join() ? table(["", ...picture.names], [
      row("Target covered", ({ coverage }) => (coverage == null ? null : percent(coverage))),
      row("Whole area covered", ({ area_coverage }) => percent(area_coverage)),
      row("Lost outside", ({ harm }) => (harm == null ? null : percent(harm))),
      row("Cost", ({ cost }) => (cost == null ? null : money(cost))),
      row("Devices", ({ devices }) => number(devices)),
      row("Sectors changed", ({ changed }) => number(changed)),
    ]) : el("p.small", picture?.problem ?? "Working both out…")),
  ];
}

export function report() {
  const { job, exports, has_plan } = app.state, isFresh = job?.kind === "report" && job.result && !job.stale;
  return [
    el("h2", "Report and exports"),
    el("p.small", "The report has the answer, the bill, how sure it is, and a sheet for each installer. It is one file, and opens anywhere. ",
      has_plan ? "It is for the devices on the map." : "No devices have been chosen here, so irsplan plans them first."),
    el("div.row", run("Write the report", "report", "primary")),
    el("div", job?.kind === "report" && !job.running && warnings(job.notes)),
    Object.keys(exports).length > 0 && [
      el("p", { class: isFresh ? "small" : "notice" }, isFresh ? "These are up to date." : "These were written earlier, and may not match the map."),
      el("ul.saved", Object.entries(exports).map(([name, title]) => el("li",
        el("a", name.endsWith(".html") ? { href: name, target: "_blank", rel: "noopener" } : { href: name, download: "" }, title), el("span.small", name.split("/").at(-1))))),
    ],
  ];
}
