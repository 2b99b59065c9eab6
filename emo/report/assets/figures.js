"use strict";
// Draws a Plotly figure to fit the page's width, and draws it again without losing the user's zoom.

const NARROW = 600; // pixels
const LEAST_PANEL = 280;
const LEAST_CELL = 130; // of a matrix, which scrolls sideways instead of being laid out anew

const drawn = new Map(); // by element: its figure, its width, and the user's ranges

function draw(id, figure) {
  const node = byId(id);
  if (!node) return Promise.resolve();
  const isNew = !node.data;
  const zoom = (!isNew && drawn.get(id).zoom) || {};
  const width = node.parentNode.clientWidth;
  drawn.set(id, { figure, width, zoom });
  const layout = fitted(structuredClone(figure.layout), figure.data, width);
  node.parentNode.classList.toggle("scrolls", layout.width > width);
  for (const [axis, range] of Object.entries(zoom)) {
    layout[axis] = { ...layout[axis], range: [...range], autorange: false };
  }
  layout.uirevision = "kept"; // the camera, and the traces that are switched off
  const reset = () => {
    drawn.get(id).zoom = {};
    node.layout.uirevision = "reset";
    return draw(id, drawn.get(id).figure);
  };
  const isSpace = Boolean(layout.scene);
  const home = { name: "Reset the view", icon: Plotly.Icons.home, click: reset };
  const tools = isSpace ? ["resetCameraDefault3d"] : ["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", home];
  const config = {
    displaylogo: false,
    showSendToCloud: false,
    doubleClick: false,
    displayModeBar: width < NARROW ? false : "hover",
    modeBarButtons: [["toImage", ...tools]],
  };
  let done;
  keepingFocus(node, () => (done = Plotly.react(node, figure.data, layout, config)));
  if (isNew) {
    node.on("plotly_doubleclick", reset);
    node.on("plotly_afterplot", () => offerLegend(node));
    node.on("plotly_relayout", (change) => {
      for (const key of Object.keys(change)) {
        const axis = key.match(/^([xy]axis\d*)\.range/)?.[1];
        if (axis) drawn.get(id).zoom[axis] = [...node.layout[axis].range];
      }
    });
  }
  return done.then(() => offerLegend(node));
}

// Plotly's legend heeds only the mouse.
function offerLegend(node) {
  for (const entry of node.querySelectorAll(".legend .traces")) {
    const attributes = { tabindex: 0, role: "button", "aria-label": `Show or hide ${entry.textContent}` };
    for (const [name, value] of Object.entries(attributes)) entry.querySelector(".legendtoggle")?.setAttribute(name, value);
  }
}

on("keydown", ".legendtoggle", (toggle, event) => {
  if (event.key !== "Enter" && event.key !== " ") return;
  event.preventDefault();
  for (const type of ["mousedown", "mouseup"]) toggle.dispatchEvent(new MouseEvent(type, { bubbles: true }));
});

function fitted(layout, [first], width) {
  const { panel, matrix, columns } = layout.meta ?? {};
  const axes = first?.dimensions?.length ?? 0;
  const least = axes || matrix ? LEAST_CELL * (matrix ? columns : axes - 1) + 130 : 0;
  const wanted = least ? Math.max(layout.width ?? width, least) : Math.min(layout.width ?? width, width);
  layout.width = wanted;
  if (width < NARROW) {
    if (!layout.scene) layout.dragmode = false; // a finger scrolls the page
    if (!least) layout.margin = { ...layout.margin, l: 10, r: 12 };
    if (!least && !panel) layout.height = Math.min(layout.height, 440);
    if (first?.type === "splom") layout.height = wanted;
  }
  if (panel && !matrix) reflow(layout, Math.max(Math.floor(wanted / LEAST_PANEL), 1));
  return layout;
}

// Puts independent panels into fewer columns, each with its title above it.
function reflow(layout, most) {
  const { panel, between, columns: before, panels: count } = layout.meta;
  if (most >= before) return;
  const rows = Math.ceil(count / most);
  layout.height += (rows - Math.ceil(count / before)) * panel;
  const [across, down] = [0.12, between / (panel * rows)];
  const [w, h] = [(1 + across) / most, (1 + down) / rows];
  const titles = layout.annotations?.filter(({ xref }) => xref === "paper") ?? [];
  for (let i = 0; i < count; i++) {
    const [x, y] = ["xaxis", "yaxis"].map((name) => layout[name + (i ? i + 1 : "")]);
    const [left, top] = [(i % most) * w, 1 - Math.floor(i / most) * h];
    x.domain = [left, Math.min(left + w - across, 1)];
    y.domain = [Math.max(top - h + down, 0), top];
    if (y.matches) y.showticklabels = i % most === 0;
    Object.assign(titles[i] ?? {}, { x: left + (w - across) / 2, y: top });
  }
}

window.addEventListener(
  "resize",
  afterPause(
    () => 200,
    () => {
      for (const [id, { figure, width }] of drawn) {
        const now = byId(id)?.parentNode.clientWidth;
        if (now && now !== width) draw(id, figure);
      }
    },
  ),
);
