// What the page knows, and how it asks the server. The server numbers its states, and an older one is never shown.
export const app = {
  state: null, // the workspace
  picture: null, // its coverage, which follows the state
  view: { layer: "level" }, // or, to compare two alternatives, { layer, first, second }
  tab: "coverage",
  tool: null,
  selected: null, // { kind, id }
  problems: {}, // by the control at which each arose
  lost: false, // or why the server cannot be followed
};

const STOPPED = "irsplan has stopped. Your edits are saved: run “irsplan open” again, and use the address that it prints.";
const listeners = [];
export const onChange = (listener) => listeners.push(listener);
export function set(changes = {}) {
  Object.assign(app, changes);
  listeners.forEach((listener) => listener());
}

export async function ask(path, body, method = body ? "POST" : "GET") {
  const isJson = body && !(body instanceof Blob);
  const headers = isJson ? { "Content-Type": "application/json" } : {};
  const response = await fetch(`api/${path}`, { method, headers, body: isJson ? JSON.stringify(body) : body }).catch((cause) => {
    throw new Error("irsplan does not answer, so this was not done.", { cause });
  });
  const answer = await response.json().catch(() => ({ problem: `irsplan could not answer (${response.status}).` }));
  if (!response.ok) throw new Error(answer.problem);
  return answer;
}

// Return whether the page was drawn anew.
function accept(state) {
  if (state.serial < app.state?.serial) return false;
  const isNew = state.serial !== app.state?.serial || (state.figures && !app.state.figures && !app.view.first); // or refined
  if (isNew && state.area) paint();
  if (!app.lost && JSON.stringify(state) === JSON.stringify(app.state)) return false;
  set({ state, lost: false });
  return true;
}

let painting = 0, turn = Promise.resolve();
const waiting = new Map();

// A hole has no name, so the selection passes to the one that is now where it was.
function stillSelected({ holes }) {
  if (app.selected?.kind !== "hole" || !holes) return app.selected;
  const { x_m, y_m } = app.selected.hole, hole = holes.find((each) => each.x_m === x_m && each.y_m === y_m);
  return hole ? { kind: "hole", hole } : null;
}

// Fetch the picture of the newest state. An answer that a later question has overtaken is dropped.
export async function paint(view = app.view) {
  const own = ++painting;
  if (view !== app.view) set({ view });
  for (let picture = { waiting: true }; picture.waiting && own === painting; ) {
    picture = await ask(`picture?${new URLSearchParams(view)}`).catch((error) => ({ problem: error.message }));
    if (picture.png) await Object.assign(new Image(), { src: picture.png }).decode();
    if (!picture.waiting && own === painting) set({ picture, selected: stillSelected(picture) });
  }
}

// Send requests one at a time, and show a refusal at `where`. `body` may be a function, called when its turn comes.
// With `merge`, a later request from the same control replaces one that still waits.
export function send(path, body, where, { merge = false } = {}) {
  const key = merge ? where : Symbol();
  const own = {};
  waiting.set(key, own);
  document.body.classList.add("saving");
  return (turn = turn.then(async () => {
    if (waiting.get(key) !== own) return {};
    const answer = await ask(path, typeof body === "function" ? body() : body).catch((error) => ({ refusal: error.message }));
    if (waiting.get(key) === own) waiting.delete(key);
    document.body.classList.toggle("saving", waiting.size > 0);
    app.problems = answer.refusal ? { [where]: answer.refusal } : {};
    if (answer.selected) app.selected = answer.selected;
    if (!answer.refusal && path !== "job" && app.view.first) paint({ layer: "level" }); // An edit ends a comparison.
    if (answer.refusal || !accept(answer)) set();
    return answer;
  }));
}

export const edit = (body, where, options) => send("edit", body, where, options);

// Other tabs and text editors change the workspace too, and work goes on by itself.
export async function follow() {
  for (;;) {
    await ask("state").then(accept, ({ message, cause }) => set({ lost: cause ? STOPPED : message }));
    const { drawing, refining, job } = app.state ?? {};
    await new Promise((resolve) => setTimeout(resolve, drawing?.running || refining?.running || job?.running ? 250 : 700));
  }
}
