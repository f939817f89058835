// Building and updating the page. Strings become text nodes, so no name can become markup.
const SVG_TAGS = new Set(["svg", "g", "path", "circle", "text", "title"]);
const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit"];

export const byId = (id) => document.getElementById(id);

// el("p.note", { onclick }, "text", child). Attributes and children that are false or null are left out.
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (classes.length) node.setAttribute("class", classes.join(" "));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) node[name] = value;
    else if (name.startsWith("aria-") || (value !== false && value != null)) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

// Make a node hold these children, changing only what differs: so the focus, the scroll and half-typed text survive.
export function fill(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName || old.dataset?.key !== node.dataset?.key) old.replaceWith(node);
    else if (node instanceof Text) old.data === node.data || (old.data = node.data);
    else update(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, node) {
  const isHeld = old === document.activeElement && document.body.classList.contains("saving");
  const changed = (name) => old.getAttribute(name) !== node.getAttribute(name);
  const isMended = old.ariaInvalid === "true" && changed("aria-invalid"); // A refused value goes with its message.
  const renewed = ["value", "checked", "selected"].filter((name) => (changed(name) || (name === "value" && isMended)) && name in old).map((name) => [name, node[name]]);
  if (isHeld && renewed.length) return;
  for (const name of new Set([...old.getAttributeNames(), ...node.getAttributeNames()])) {
    if (name === "open" || !changed(name)) continue;
    node.hasAttribute(name) ? old.setAttribute(name, node.getAttribute(name)) : old.removeAttribute(name);
  }
  HANDLERS.forEach((name) => (old[name] = node[name]));
  fill(old, ...node.childNodes);
  renewed.forEach(([name, value]) => (old[name] = value));
}

export const button = (label, onclick, { kind = "", ...attributes } = {}) =>
  el(kind ? `button.${kind}` : "button", { type: "button", onclick, ...attributes }, label);

export const options = (choices, chosen) => choices.map(([value, label]) => el("option", { value, selected: value === chosen }, label));

export const facts = (rows) => el("dl.facts", rows.filter((row) => row?.[1]).map(([name, value]) => [el("dt", name), el("dd", value)]));

export function table(headings, rows) {
  const body = rows.map(([first, ...rest]) => el("tr", el("th", { scope: "row" }, first), rest.map((cell) => el("td", cell))));
  return el("div.scrolls", el("table", el("thead", el("tr", headings.map((text) => el("th", text)))), el("tbody", body)));
}

export const number = (value, digits = 0) => (+value.toFixed(digits) || 0).toLocaleString("en", { maximumFractionDigits: digits }).replace("-", "−");
export const amount = (value, unit, digits = 0) => (value == null ? null : `${number(value, digits)}${unit === "°" ? "" : " "}${unit}`);
// Only all is 100 %, and only none is 0 %.
export const percent = (share) => amount(share > 0 && share < 1 - 1e-9 ? Math.min(99.9, Math.max(0.1, 100 * share)) : 100 * share, "%", 1);
// What to expect is rounded down, as in the report.
export const about = (share) => `about ${amount(Math.floor(100 * share + 1e-6), "%")}`;
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
