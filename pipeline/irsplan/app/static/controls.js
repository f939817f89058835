// Controls that save what they are given, and that explain a refusal right where it arose.
import { amount, el } from "./dom.js";
import { app, edit, set } from "./store.js";

export const problemAt = (where) => el("p.problem", { role: "alert" }, app.problems[where]);

export const money = (cost) => amount(cost, app.state.currency ?? "cost units", cost < 100 ? 2 : 0);

// `change` turns the typed number into an edit. With `slider`, its two ends, there is a slider too.
export function numberField(label, value, unit, change, { slider, step = "any", optional = false, placeholder } = {}) {
  const onchange = ({ target }) => {
    const typed = optional && target.value === "" && !target.validity.badInput ? null : target.valueAsNumber;
    if (Number.isNaN(typed)) return set({ problems: { [label]: "Give a number." } });
    if (unit === "%" && (typed < 0 || typed > 100)) return set({ problems: { [label]: "Give 0 to 100 %." } });
    edit(() => change(typed), label, { merge: true });
  };
  const shown = value == null ? "" : +value.toFixed(unit === "°" ? 1 : 3);
  const oninput = ({ target }) => (target.parentNode.querySelector("[type=number]").value = target.value);
  return el("div.field",
    el("label", el("span", label), el("input", { type: "number", step, value: shown, placeholder, onchange, "aria-label": label, "aria-invalid": label in app.problems }), el("span.unit", unit)),
    slider && el("input", { type: "range", min: slider[0], max: slider[1], step: step === "any" ? 1 : step, value: shown, oninput, onchange, "aria-label": `${label}, slider` }),
    problemAt(label));
}

// The same for a key of params.yaml, whose own unit is `scale` times smaller than the one shown.
export function setting(label, key, unit, { scale = 1, ...options } = {}) {
  const value = app.state.settings[key];
  const change = (typed) => ({ kind: "setting", key, value: typed === null ? null : +(typed * scale).toPrecision(12) });
  return numberField(label, value == null ? null : value / scale, unit, change, options);
}

export function tick(label, checked, change) {
  const onchange = async ({ target }) => (await edit(change(target.checked), label)).refusal && (target.checked = checked);
  return el("div.field", el("label.tick", el("input", { type: "checkbox", checked, onchange }), label), problemAt(label));
}

export function progress({ tasks }, fallback) {
  const task = tasks.findLast(({ total }) => total > 0);
  const label = [...new Set([tasks[0]?.label, task?.label])].filter(Boolean).join(" · ") || fallback;
  return [el("progress", { max: 1, value: task && task.done / task.total, "data-key": Boolean(task), "aria-label": label }), el("span.small", label)];
}
