// A cut through the ground and the buildings between a server and a spot.
import { amount, el } from "./dom.js";

const WIDTH = 300, HEIGHT = 124, LEFT = 38, TOP = 12, FLOOR = 106;

// `ground` lists z at even steps; each block is [from, to, base z, top z]; `ends` are the z of the server and the spot.
export function profile({ length_m, ground, blocks, ends, is_clear }) {
  const low = Math.min(...ground), high = Math.max(...ends, ...ground, ...blocks.map((block) => block[3]));
  const x = (metres) => (LEFT + ((WIDTH - LEFT - 6) * metres) / length_m).toFixed(1);
  const y = (z) => (FLOOR - ((FLOOR - TOP) * (Math.max(z, low) - low)) / (high - low)).toFixed(1);
  const slope = ground.map((z, step) => `${x((step * length_m) / (ground.length - 1))} ${y(z)}`).join(" ");
  const verdict = is_clear ? "The straight line is clear." : "The straight line is blocked.";
  return el("figure",
    el("svg.profile", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `Profile. ${verdict}` },
      el("path.block", { d: blocks.map(([from, to, base, top]) => `M${x(from)} ${y(base)}V${y(top)}H${x(to)}V${y(base)}z`).join("") }),
      el("path.soil", { d: `M${LEFT} ${FLOOR + 3} ${slope}V${FLOOR + 3}z` }),
      el("path.pole", { d: `M${LEFT} ${y(ground[0])}V${y(ends[0])}` }),
      el(is_clear ? "path.sight" : "path.sight.blocked", { d: `M${LEFT} ${y(ends[0])}L${x(length_m)} ${y(ends[1])}` }),
      el("circle", { cx: LEFT, cy: y(ends[0]), r: 3.5 }), el("circle", { cx: x(length_m), cy: y(ends[1]), r: 3.5 }),
      el("text", { x: LEFT - 6, y: TOP + 4, "text-anchor": "end" }, amount(high - low, "m")),
      el("text", { x: LEFT - 6, y: FLOOR, "text-anchor": "end" }, "0"),
      el("text", { x: LEFT, y: HEIGHT - 2 }, "server"),
      el("text", { x: WIDTH - 4, y: HEIGHT - 2, "text-anchor": "end" }, `here, ${amount(length_m, "m")} away`)),
    el("figcaption.small", verdict));
}
