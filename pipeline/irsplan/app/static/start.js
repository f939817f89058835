// The first screen of an empty folder.
import { el } from "./dom.js";
import { picker, upload } from "./files.js";
import { jobBar } from "./steps.js";
import { app, send, set } from "./store.js";

let file = null;

export async function startFrom([chosen]) {
  await upload(chosen).then((name) => ((file = name), set({ problems: {} })), (error) => set({ problems: { job: error.message } }));
}

export function start() {
  const busy = Boolean(app.state.job?.running), begin = (place) => send("job", { kind: "start", ...place }, "job");
  const onsubmit = (event) => {
    event.preventDefault();
    const { centre, title, size } = event.target.elements;
    begin({ centre: centre.value.trim(), name: title.value.trim(), size_m: size.valueAsNumber, file });
  };
  const field = (label, help, input) => el("label.stacked", el("strong", label), el("input", input), el("span.small", help));
  return el("div.welcome",
    el("h1", "Where do you want to plan?"),
    el("p", "irsplan shows where coverage is poor, tries what is free, and finds the cheapest devices that mend the rest."),
    el("form.card", { onsubmit },
      field("The centre of the place", file ? "Leave it empty for the middle of your file." : "Latitude and longitude, or a link from OpenStreetMap or Google Maps.",
        { name: "centre", required: !file, placeholder: "60.168, 24.944" }),
      el("div.pair-of", field("Its name", "For the report.", { name: "title", maxlength: 100 }), field("Its side, in metres", "500 is quick.", { name: "size", type: "number", value: 500, min: 50, required: true })),
      el("div.row", picker(file ? "Choose another file" : "Use my own file of buildings", startFrom),
        el("span.small", file?.split("/").at(-1) ?? "Otherwise they come from OpenStreetMap.")),
      el("div.row", el("button.primary", { disabled: busy }, "Open the map"), el("button", { type: "button", disabled: busy, onclick: () => begin({}) }, "Try central Helsinki"))),
    el("div", { "aria-live": "polite" }, jobBar()));
}
