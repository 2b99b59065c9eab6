"use strict";
// Finds the point under the pointer in the figure of the results. Plotly's own search prefers large
// markers and late traces, so it would often answer with one that lies beneath.

const ON_MARKER = 5; // pixels from a point's centre, within which the front comes first
const NEAR_MARKER = 12;

// The panels of a flat figure, each with its two axes and the dimensions of a matrix that they show.
function panelsOf({ _fullLayout: layout }) {
  return layout._subplots.cartesian.map((name) => {
    const [, x, y] = name.match(/^x(\d*)y(\d*)$/);
    return { x: `x${x}`, y: `y${y}`, across: layout[`xaxis${x}`], down: layout[`yaxis${y}`], j: (x || 1) - 1, k: (y || 1) - 1 };
  });
}

// Where a trace's points are in the window. Those out of view are left out.
function* pixelsOf(node, trace) {
  if (trace.type === "scatter3d") return yield* pixelsInSpace(node._fullLayout.scene, trace);
  const { left, top } = node.querySelector(".main-svg").getBoundingClientRect();
  for (const { x, y, across, down, j, k } of panelsOf(node)) {
    if (!trace.dimensions && (x !== (trace.xaxis ?? "x") || y !== (trace.yaxis ?? "y"))) continue;
    const [xs, ys] = trace.dimensions ? [j, k].map((i) => trace.dimensions[i].values) : [trace.x, trace.y];
    for (const [index, value] of xs.entries()) {
      const [a, b] = [across.d2p(value), down.d2p(ys[index])];
      if (a >= 0 && a <= across._length && b >= 0 && b <= down._length) yield [index, left + across._offset + a, top + down._offset + b];
    }
  }
}

function* pixelsInSpace(scene, trace) {
  const { glplot, dataScale, container } = scene._scene;
  const { model, view, projection } = glplot.cameraParams;
  const { left, top, width, height } = container.getBoundingClientRect();
  const times = (vector, matrix) => vector.map((_, i) => total(vector.map((value, j) => matrix[4 * j + i] * value)));
  for (const index of trace.x.keys()) {
    const point = [..."xyz"].map((axis, i) => trace[axis][index] * dataScale[i]);
    const [x, y, , w] = [model, view, projection].reduce(times, [...point, 1]);
    if (w > 0) yield [index, left + (width * (1 + x / w)) / 2, top + (height * (1 - y / w)) / 2];
  }
}

// The trace and the index of the point, if there is one.
function pointAt(node, { clientX, clientY, target }) {
  if (!node.data || target.closest(".legend, .modebar")) return null;
  let found = null;
  for (const trace of node.data.filter(({ name, visible }) => !MARKS.includes(name) && visible !== "legendonly")) {
    for (const [index, x, y] of pixelsOf(node, trace)) {
      const distance = Math.hypot(x - clientX, y - clientY);
      const rank = distance - (trace.name === "front" && distance <= ON_MARKER ? NEAR_MARKER : 0);
      if (distance <= NEAR_MARKER && !(found?.rank < rank)) found = { trace, index, rank };
    }
  }
  return found;
}

// `describe` gives a point's lines of text. A press that moves is a zoom or a turn, and picks nothing.
function pickIn(selector, pick, describe) {
  const tip = document.body.appendChild(Object.assign(element("div", ""), { id: "tip", hidden: true }));
  let press = null;
  on("pointerdown", selector, (node, event) => (press = event.button ? null : { event, point: pointAt(node, event) }));
  window.addEventListener("pointerup", ({ clientX, clientY }) => {
    if (press?.point && Math.hypot(clientX - press.event.clientX, clientY - press.event.clientY) < ON_MARKER) pick(press.point);
    press = null;
  });
  window.addEventListener("scroll", () => (tip.hidden = true));
  window.addEventListener("pointermove", (event) => {
    const node = event.target.closest?.(selector);
    const point = node && !event.buttons && pointAt(node, event);
    tip.hidden = !point;
    if (!point) return;
    tip.replaceChildren(...describe(point).map((line) => element("div", "", line)));
    const left = Math.min(event.clientX + 14, document.documentElement.clientWidth - tip.offsetWidth);
    tip.style.cssText = `left: ${left}px; top: ${event.clientY + 14}px`;
  });
}
