"use strict";
// Draws the figures, and keeps the sliders, the two views of the results and the table in step.

const DATA = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const MOST_LINES_TO_RECOLOUR = 300; // among more, one line is lost and redrawing is slow
const CONFIG = {
  displaylogo: false,
  responsive: true,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d"],
};

function draw(id, { data, layout }) {
  return Plotly.newPlot(id, data, layout, { ...CONFIG, responsive: !layout.width });
}

// Redrawing is slow in a large study, so it waits for a pause in the calls. Text changes at once.
function afterPause(milliseconds, work) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(work, milliseconds);
  };
}

// The utopia-point method, as in emo.pareto.best: the first of the highest weighted desirabilities.
function best(weights, { front, desirability, tieBreak, rounding }) {
  const sum = weights.reduce((a, b) => a + b);
  const totals = desirability.map((row) =>
    row.reduce((total, value, j) => total + value * (weights[j] / sum + tieBreak), 0),
  );
  const highest = totals.reduce((a, b) => Math.max(a, b));
  return front[totals.findIndex((total) => total >= highest - rounding)];
}

class Chooser {
  constructor() {
    this.rows = new Map(DATA.table.rows.map((row) => [row.id, row]));
    this.front = new Set(DATA.choice.front);
    this.sliders = [...document.querySelectorAll(".weight")];
    this.table = new TrialTable(DATA.table, (id) => this.choose(id));
    this.groups = structuredClone(DATA.figures.results.data.slice(0, -1));
    this.chosen = DATA.choice.first;
    this.selected = null; // while no axis is brushed
    const pause = Math.min(this.rows.size / 4, 400);
    this.markSoon = afterPause(pause, () => this.mark());
    this.fadeSoon = afterPause(pause, () => this.fade());
    this.sliceSoon = afterPause(pause + 300, () => DATA.slices && this.slice());
  }

  async start() {
    byId("everything").checked = this.front.size <= 1;
    byId("everything").disabled = this.front.size === 0;
    await this.drawParallel();
    byId("results").on("plotly_click", ({ points }) => this.choose(points[0].customdata));
    byId("everything").addEventListener("change", () => this.drawParallel());
    byId("clear").addEventListener("click", () => this.drawParallel());
    byId("download").addEventListener("click", () => this.table.download());
    this.sliders.forEach((slider) => slider.addEventListener("input", () => this.weigh()));
    if (this.sliders.length) this.weigh();
    this.describe();
  }

  async drawParallel() {
    const { figure, ids } = DATA.parallel[Number(byId("everything").checked)];
    const fresh = structuredClone(figure);
    this.ids = ids;
    fresh.data[0].line.color = this.shades();
    await draw("parallel", fresh);
    byId("parallel").on("plotly_restyle", ([change]) => {
      if (!("line.color" in change)) this.select();
    });
    this.select();
  }

  shades() {
    const marked = this.ids.length <= MOST_LINES_TO_RECOLOUR ? this.chosen : null;
    return this.ids.map((id) => (id === marked ? 2 : Number(this.front.has(id))));
  }

  // The trials that lie within the brushes of every axis.
  select() {
    const brushed = byId("parallel").data[0].dimensions.filter((d) => d.constraintrange?.length);
    const inside = ({ constraintrange: ranges, values }, i) =>
      (Array.isArray(ranges[0]) ? ranges : [ranges]).some(([a, b]) => a <= values[i] && values[i] <= b);
    const ids = this.ids.filter((_, i) => brushed.every((dimension) => inside(dimension, i)));
    this.table.show(ids.map((id) => this.rows.get(id)));
    byId("count").textContent = `${ids.length} of ${this.ids.length} selected`;
    byId("clear").disabled = brushed.length === 0;
    if (brushed.length || this.selected) this.fadeSoon();
    this.selected = brushed.length ? new Set(ids) : null;
  }

  // Among the results, those outside the selection turn pale.
  fade() {
    const selected = this.selected;
    const colours = this.groups.map(({ customdata, marker }) =>
      selected ? customdata.map((id) => (selected.has(id) ? marker.color : "#e3e7eb")) : marker.color,
    );
    Plotly.restyle("results", { "marker.color": colours }, [...this.groups.keys()]);
  }

  weigh() {
    let weights = this.sliders.map((slider) => Number(slider.value));
    if (weights.every((weight) => weight === 0)) weights = weights.map(() => 1);
    const sum = weights.reduce((a, b) => a + b);
    this.sliders.forEach((slider, j) => {
      slider.previousSibling.textContent = `${Math.round((100 * weights[j]) / sum)}%`;
    });
    const file = DATA.choice.file;
    byId("command").textContent = file
      ? `emo front ${file} --weights ${weights.join(",")}`
      : `study.best([${weights.join(", ")}])`;
    this.choose(best(weights, DATA.choice), true);
  }

  choose(id, byWeights = false) {
    byId("command")?.classList.toggle("stale", !byWeights);
    if (id === this.chosen || !this.rows.has(id)) return;
    this.chosen = id;
    this.describe();
    this.markSoon();
    this.sliceSoon();
  }

  describe() {
    const { id, kind, cells } = this.rows.get(this.chosen);
    byId("chosen").textContent = `Trial ${id}${kind === "front" ? "" : ` (${kind})`}`;
    const objectives = DATA.table.objectives;
    const others = [...cells.keys()].slice(1).filter((j) => !objectives.includes(j));
    const entries = [...objectives, ...others].flatMap((j) => {
      const className = objectives.includes(j) ? "objective" : "";
      return [element("dt", DATA.table.headings[j], className), element("dd", cells[j], className)];
    });
    byId("design").replaceChildren(...entries);
    this.table.mark(id);
  }

  // Moves the chosen design's mark in every figure.
  mark() {
    const { id, keys } = this.rows.get(this.chosen);
    const values = DATA.table.objectives.map((j) => keys[j]);
    const dimensions = byId("results").data.at(-1).dimensions;
    const names = dimensions?.map((_, j) => `dimensions[${j}].values`) ?? ["x", "y", "z"];
    const change = { customdata: [[id]], text: [[`trial ${id}`]] };
    (values.length === 1 ? [id, ...values] : values).slice(0, names.length).forEach((value, j) => {
      change[names[j]] = [[value]];
    });
    Plotly.restyle("results", change, [this.groups.length]);
    if (this.ids.length <= MOST_LINES_TO_RECOLOUR) {
      Plotly.restyle("parallel", { "line.color": [this.shades()] });
    }
  }

  // A large study has slices for some of its designs only.
  slice() {
    if (!byId("slices").data) return this.sliceSoon(); // not drawn yet
    const { place } = this.rows.get(this.chosen);
    const distance = (id) => Math.hypot(...this.rows.get(id).place.map((x, j) => x - place[j]));
    const nearest = (a, b) => (distance(b) < distance(a) ? b : a);
    const exact = this.chosen in DATA.slices;
    const id = exact ? this.chosen : Object.keys(DATA.slices).map(Number).reduce(nearest);
    const { y, own } = DATA.slices[id];
    const x = byId("slices").data.map((trace, i) => (i % 3 === 2 ? own[(i - 2) / 3] : trace.x));
    Plotly.restyle("slices", { x, y });
    const aside = exact ? "" : `, the nearest to trial ${this.chosen} for which this report has them`;
    byId("sliced").textContent = `Slices through trial ${id}${aside}`;
  }
}

// The first view comes first, and the page answers between one figure and the next.
async function main() {
  const { results, ...others } = DATA.figures;
  if (results) await draw("results", results).then(() => new Chooser().start());
  for (const [id, figure] of Object.entries(others)) {
    await new Promise((resume) => setTimeout(resume));
    await draw(id, figure);
  }
  document.body.dataset.ready = "true";
}

main();
