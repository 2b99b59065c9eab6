"use strict";
// Parallel coordinates on a plain canvas. Plotly's need WebGL, which without a graphics card takes
// seconds for a thousand lines. On a narrow page the axes lie across, one below the other.

const AXIS_GAP = 90; // pixels, at least
const KEY_STEPS = 20; // along an axis
const LINE_COLOURS = { faded: "#eceff2", other: "#c3cad2", front: "#5b9bcb" };

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// About `count` pairs of a value and its text.
function ticks({ range: [low, high], tickvals, ticktext }, count) {
  if (tickvals) {
    const every = Math.ceil(tickvals.length / (2 * count));
    return tickvals.map((value, i) => [value, ticktext[i]]).filter((_, i) => i % every === 0);
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * count >= high - low);
  const first = Math.ceil(low / step - 1e-9);
  const values = Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
  return values.map((value) => [value, formatted(value, 12)]);
}

class Parallel {
  // `onBrush` is told when the selection has changed.
  constructor(onBrush) {
    this.onBrush = onBrush;
    this.brushes = new Map(); // a range by the name of its axis
    this.order = []; // of the names, once the user has dragged one
    this.marked = {};
  }

  show({ axes, ids }, front) {
    const place = ({ name }) => (this.order.includes(name) ? this.order.indexOf(name) : this.order.length);
    Object.assign(this, { axes: [...axes].sort((a, b) => place(a) - place(b)), ids, front: new Set(front) });
    this.draw();
  }

  // The ids within the brushes of every axis.
  get selected() {
    const brushed = this.axes.filter(({ name }) => this.brushes.has(name));
    const inside = ({ name, values }, i, [low, high] = this.brushes.get(name)) => low <= values[i] && values[i] <= high;
    return this.ids.filter((_, i) => brushed.every((axis) => inside(axis, i)));
  }

  // The pixel at a share of the j-th axis.
  at(j, share) {
    const { isAcross, start, gap, from, to } = this.shape;
    const point = [start + j * gap, from + share * (to - from)];
    return isAcross ? point.reverse() : point;
  }

  corners(i) {
    return this.axes.map(({ values, range: [low, high] }, j) => this.at(j, (values[i] - low) / (high - low)));
  }

  draw() {
    const node = byId("parallel");
    if (!node) return;
    const [room, spaces] = [node.parentNode.clientWidth, Math.max(this.axes.length - 1, 1)];
    const isAcross = room < NARROW;
    const gap = isAcross ? 76 : Math.max((room - 160) / spaces, AXIS_GAP);
    const [width, height] = isAcross ? [room, gap * spaces + 60] : [gap * spaces + 160, 410];
    this.shape = isAcross ? { isAcross, gap, start: 30, from: 24, to: width - 24 } : { gap, start: 90, from: 340, to: 20 };
    node.parentNode.classList.toggle("scrolls", width > room + 1);
    node.style.cssText = `width: ${width}px; height: ${height}px`;
    this.canvas = Object.assign(element("canvas", ""), { width: width * devicePixelRatio, height: height * devicePixelRatio });
    this.marks = svg("g", { class: "marks" });
    this.labels = svg("g", { class: "marks" });
    const layer = svg("svg", { width, height }, this.marks, ...this.axes.map((axis, j) => this.axis(axis, j)), this.labels);
    refill(node, this.canvas, layer);
    this.drawLines();
    this.mark(this.marked);
  }

  drawLines() {
    const [pen, selected] = [this.canvas.getContext("2d"), new Set(this.selected)];
    const kind = (id) => (!selected.has(id) ? "faded" : this.front.has(id) ? "front" : "other");
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.globalAlpha = selected.size > 200 ? 0.35 : 0.8;
    for (const [wanted, colour] of Object.entries(LINE_COLOURS)) {
      pen.strokeStyle = colour;
      this.ids.forEach((id, i) => {
        if (kind(id) !== wanted) return;
        pen.beginPath();
        for (const corner of this.corners(i)) pen.lineTo(...corner);
        pen.stroke();
      });
    }
  }

  // The ids of the baseline and the chosen design. Each is labelled between two axes of its own.
  mark(marked) {
    this.marked = marked;
    const lines = Object.entries(marked).flatMap(([role, id], k) => {
      const i = this.ids?.indexOf(id) ?? -1;
      if (i < 0) return [];
      const corners = this.corners(i);
      const [from, to = from] = corners.slice(Math.min(k, Math.max(corners.length - 2, 0)));
      const [x, y] = [0, 1].map((axis) => (from[axis] + to[axis]) / 2);
      const label = svg("text", { x, y: y - 8, "text-anchor": x < 40 ? "start" : "middle" }, role);
      return { line: svg("polyline", { class: role === "chosen" ? "bold" : "dashed", points: corners.join(" ") }), label };
    });
    this.marks?.replaceChildren(...lines.map(({ line }) => line));
    this.labels?.replaceChildren(...lines.map(({ label }) => label));
  }

  axis(axis, j) {
    const { isAcross } = this.shape;
    const { name, title, range: [low, high] } = axis;
    const share = (value) => clip((value - low) / (high - low), 0, 1);
    // A box along the axis, between two shares of it.
    const box = (ends, half) => {
      const [[x1, y1], [x2, y2]] = ends.map((end) => this.at(j, end));
      const [dx, dy] = isAcross ? [0, half] : [half, 0];
      const size = { width: Math.abs(x2 - x1) + 2 * dx, height: Math.abs(y2 - y1) + 2 * dy };
      return { x: Math.min(x1, x2) - dx, y: Math.min(y1, y2) - dy, ...size };
    };
    const labels = ticks(axis, isAcross ? 4 : 7).map(([value, text]) => {
      const [x, y] = this.at(j, share(value));
      const anchor = share(value) < 0.05 ? "start" : share(value) > 0.95 ? "end" : "middle";
      return svg("text", isAcross ? { x, y: y + 15, "text-anchor": anchor } : { x: x - 5, y: y + 4, "text-anchor": "end" }, text);
    });
    const [x, y] = this.at(j, 0);
    const lines = isAcross
      ? [svg("tspan", { x, y: y - 8 }, title.join(" "))]
      : title.map((line, k) => svg("tspan", { x, y: y + 24 + 14 * k, "text-anchor": "middle" }, line));
    const heading = svg("text", { class: "axis-title" }, ...lines);
    const brush = svg("rect", { class: "brush" });
    const grip = svg("rect", { class: "grip", tabindex: 0, role: "application", "aria-label": `Select along ${title.join(" ")}`, ...box([-0.03, 1.03], 12) });
    const paint = () => {
      const range = this.brushes.get(name);
      for (const [key, value] of Object.entries(box(range?.map(share) ?? [0, 0], 4))) brush.setAttribute(key, value);
    };
    paint();
    this.onDrag(grip, (first, last, isOver) => {
      const range = [first, last].map(({ share }) => low + share * (high - low)).sort((a, b) => a - b);
      if (Math.abs(first.share - last.share) < 0.005) this.brushes.delete(name); // a click
      else this.brushes.set(name, range);
      paint();
      if (isOver) this.changed();
    });
    this.onDrag(heading, (_, { place }, isOver) => {
      if (isOver && !isAcross) this.moveAxis(name, Math.round(place));
    });
    grip.onkeydown = (event) => {
      const [right, up] = [{ ArrowRight: 1, ArrowLeft: -1 }[event.key], { ArrowUp: 1, ArrowDown: -1 }[event.key]];
      const [along, aside] = isAcross ? [right, -up] : [up, right];
      if (!along && !aside && event.key !== "Escape") return;
      event.preventDefault();
      if (aside) return this.moveAxis(name, j + aside);
      if (along) this.nudge(axis, Number(event.shiftKey), along);
      else this.brushes.delete(name);
      paint();
      this.changed();
    };
    return svg("g", {}, svg("rect", { class: "axis", ...box([0, 1], 0.5) }), brush, ...labels, heading, grip);
  }

  moveAxis(name, place) {
    this.order = this.axes.map((each) => each.name).filter((other) => other !== name);
    this.order.splice(Math.max(place, 0), 0, name);
    this.show(this, this.front);
  }

  // Moves the lower (0) or the upper (1) end of a brush by one step.
  nudge({ name, range: [low, high] }, end, way) {
    const ends = this.brushes.get(name) ?? [low, high];
    const moved = ends[end] + (way * (high - low)) / KEY_STEPS;
    this.brushes.set(name, ends.with(end, end ? clip(moved, ends[0], high) : clip(moved, low, ends[1])));
  }

  changed() {
    this.drawLines();
    this.onBrush();
  }

  // The action gets where the drag began and where it is: each a share of an axis, and a place among them.
  onDrag(node, action) {
    const where = ({ clientX, clientY }) => {
      const { isAcross, start, gap, from, to } = this.shape;
      const { x, y } = byId("parallel").getBoundingClientRect();
      const [across, along] = isAcross ? [clientY - y, clientX - x] : [clientX - x, clientY - y];
      return { share: (along - from) / (to - from), place: (across - start) / gap };
    };
    node.onpointerdown = (event) => {
      const first = where(event);
      node.setPointerCapture(event.pointerId);
      node.onpointermove = (move) => action(first, where(move), false);
      node.onpointerup = (end) => action(first, where(end), true);
      node.onlostpointercapture = () => (node.onpointermove = node.onpointerup = null);
    };
  }
}
