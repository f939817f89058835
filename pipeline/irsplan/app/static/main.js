// The frame of the page. Every change of what is known draws all of it anew; `fill` touches only what differs.
import { button, byId, el, fill } from "./dom.js";
import { bring, data, drawReading } from "./files.js";
import { drawInspector } from "./inspector.js";
import { drawMap } from "./map.js";
import { drawMarks } from "./marks.js";
import { start, startFrom } from "./start.js";
import { compare, coverage, jobBar, plan, report } from "./steps.js";
import { app, follow, onChange, send, set } from "./store.js";
import { drawScore, drawTools } from "./tools.js";

const TABS = { data: ["Data", data], coverage: ["Coverage", coverage], plan: ["Plan", plan], compare: ["Compare", compare], report: ["Report", report] };

function draw() {
  const { state, lost, problems } = app;
  if (!state) return;
  const step = (label, path) => button(label, () => send(path, {}, "top"), { disabled: !state[path], title: state[path] && `${label} ${state[path]}` });
  document.title = state.name ? `${state.name} · irsplan` : "irsplan";
  fill(byId("top"), el("span.brand", "irsplan"), el("h1", state.name), state.is_started && [el("span.saved-note"), step("Undo", "undo"), step("Redo", "redo")]);
  const failure = state.problem || state.drawing?.problem, trouble = lost || problems.top || failure;
  fill(byId("alert"), trouble && el("p", trouble, " ", trouble === failure && button("Try again", () => send("retry", {}, "top"), { kind: "link" })));
  byId("start").hidden = Boolean(state.area);
  byId("planner").hidden = !state.area;
  drawReading();
  if (!state.area) return fill(byId("start"), state.is_started ? el("div.welcome", data()) : start());
  fill(byId("tabs"), Object.entries(TABS).map(([tab, [label]]) => button(label, () => set({ tab }), { "aria-pressed": tab === app.tab })));
  fill(byId("panel"), el("div", { "data-key": app.tab }, TABS[app.tab][1]()));
  fill(byId("job"), jobBar());
  [drawInspector, drawScore, drawMap, drawMarks, drawTools].forEach((part) => part());
}

addEventListener("keydown", (event) => {
  const key = event.key?.toLowerCase(), isTyping = event.target.matches?.("input:not([type=range], [type=checkbox], [type=number])");
  if (byId("reading").open || !app.state?.is_started) return;
  if (key === "escape") set({ tool: null, selected: null });
  if ((event.ctrlKey || event.metaKey) && ["z", "y"].includes(key) && !isTyping) {
    event.preventDefault();
    send(key === "y" || event.shiftKey ? "redo" : "undo", {}, "top");
  }
});
addEventListener("keydown", () => document.body.classList.add("by-keyboard"), true);
addEventListener("pointerdown", () => document.body.classList.remove("by-keyboard"), true);
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  if (event.dataTransfer.files.length) (app.state.is_started ? bring : startFrom)([...event.dataTransfer.files]);
});
onChange(draw);
follow();
