"use strict";
// Keeps the sliders, the two figures of the results and the table in step. All that the user has
// set lives here, so that new results change none of it.

const PALE = "#e3e7eb";
const MOST_ERROR_BARS = 80;

// The utopia-point method, as in emo.pareto.best: the first of the highest weighted desirabilities.
function best(weights, { front, desirability, tieBreak, rounding }) {
  const sum = weights.reduce((a, b) => a + b);
  const totals = desirability.map((row) =>
    row.reduce((total, value, j) => total + value * (weights[j] / sum + tieBreak), 0),
  );
  const highest = totals.reduce((a, b) => Math.max(a, b));
  return front[totals.findIndex((total) => total >= highest - rounding)];
}

// A trace of the results' figure with other points. Its `meta` says which objectives it shows.
function withPoints(trace, ids, ys, texts) {
  const columns = trace.meta.columns.map((j) => (j < 0 ? ids : ys.map((y) => y[j])));
  const [x, y, z] = columns;
  const values = trace.dimensions ? { dimensions: columns.map((values) => ({ values })) } : { x, y, z };
  return { ...trace, ...values, customdata: ids, text: texts };
}

class Chooser {
  constructor() {
    this.rows = new Map();
    this.chosen = null;
    this.isByHand = false; // or else the choice follows the weights as results come in
    this.everything = null; // until the user says
    this.selected = null; // while no axis is brushed
    this.table = new TrialTable((id) => this.choose(id, true));
    this.parallel = new Parallel(() => this.select());
    const pause = () => Math.min(this.rows.size / 4, 400);
    this.markSoon = afterPause(pause, () => this.drawResults());
    this.sliceSoon = afterPause(() => pause() + 300, () => this.drawSlices());
    pickIn("#results", (point) => this.pick(point), (point) => this.tip(point));
    on("input", ".weight", () => this.choose(this.weigh(), false));
    on("change", "#views input", () => Plotly.purge("results") && this.drawResults());
    on("change", "#everything", (box) => {
      this.everything = box.checked;
      this.drawParallel();
    });
    window.addEventListener("resize", afterPause(() => 200, () => this.drawParallel()));
    on("click", "#clear", () => {
      this.parallel.brushes.clear();
      this.drawParallel();
    });
  }

  get row() {
    return this.rows.get(this.chosen);
  }

  // Takes in new results.
  read() {
    this.rows = new Map(DATA.table?.rows.map((row) => [row.id, row]));
    if (!DATA.table) return;
    this.isByHand &&= this.rows.has(this.chosen);
    const weighed = this.weigh();
    if (!this.isByHand) this.chosen = weighed;
    this.describe();
  }

  // By the whole percentages that are shown, so that the command beneath gives the same design.
  weigh() {
    const sliders = [...document.querySelectorAll(".weight")];
    if (!sliders.length) return DATA.choice.first;
    const values = sliders.map((slider) => Number(slider.value));
    const sum = values.reduce((a, b) => a + b);
    const weights = values.map((value) => Math.round(100 * (sum ? value / sum : 1 / values.length)));
    sliders.forEach((slider, j) => (slider.previousSibling.textContent = `${weights[j]}%`));
    const { file } = DATA.choice;
    byId("command").textContent = file
      ? `emo front ${file} --weights ${weights.join(",")}`
      : `study.best([${weights.join(", ")}])`;
    return best(weights, DATA.choice);
  }

  choose(id, isByHand) {
    if (!this.rows.has(id)) return;
    const isNew = id !== this.chosen;
    Object.assign(this, { chosen: id, isByHand });
    this.describe();
    if (!isNew) return;
    page.followChoice();
    this.markSoon();
    this.sliceSoon();
  }

  pick({ trace, index }) {
    if (trace.name === "expected") whatIf.tryExpected(index);
    else this.choose(trace.customdata[index], true);
  }

  tip({ trace, index }) {
    const { objectives, headings } = DATA.table;
    if (trace.name === "expected") {
      return ["Expected", ...DATA.compare.aims.map(({ title }, j) => `${title}: ${formatted(DATA.expected.y[index][j], 4)}`)];
    }
    const row = this.rows.get(trace.customdata[index]);
    return row ? [`Trial ${row.id} (${standing(row)})`, ...objectives.map((j) => `${headings[j]}: ${row.cells[j]}`)] : [];
  }

  describe() {
    const { row } = this;
    const { estimates, headings } = DATA.table;
    const objectives = [...DATA.table.objectives, ...estimates];
    byId("command")?.classList.toggle("stale", this.isByHand);
    byId("chosen").textContent = `Trial ${row.id}${row.kind === "front" ? "" : ` (${row.kind})`}`;
    byId("verdict").replaceChildren(...breaches(row).map((text) => element("p", "infeasible", text)));
    const others = [...row.cells.keys()].slice(1).filter((j) => !objectives.includes(j));
    const entries = [...objectives, ...others].flatMap((j) => {
      const kind = objectives.includes(j) ? "objective" : isBroken(row, j) ? "infeasible" : "";
      return [element("dt", kind, headings[j]), element("dd", kind, row.cells[j])];
    });
    byId("design").replaceChildren(...entries);
    this.table.mark(row.id);
  }

  // The results, and on top of them what the page knows: the expected front and two designs.
  figure(view, selected) {
    const { data, layout } = DATA.views[view];
    const { expected } = DATA;
    const marks = { chosen: this.row, baseline: comparison.baseline };
    const traces = data.flatMap((trace) => {
      const { name, marker, customdata } = trace;
      const own = { ...trace, hoverinfo: "skip", uid: `${name}${trace.xaxis ?? ""}` };
      if (name in marks) {
        const mark = marks[name];
        const id = mark?.id ?? DATA.choice.next;
        return mark ? withPoints(own, [id], [mark.y], [mark.id === undefined ? `${name}, predicted` : `${name}: trial ${id}`]) : [];
      }
      if (name !== "expected") {
        const color = selected ? customdata.map((id) => (selected.has(id) ? marker.color : PALE)) : marker.color;
        return { ...own, marker: { ...marker, color } };
      }
      if (!expected) return [];
      const { y, std } = expected;
      const filled = withPoints(own, y.map(() => DATA.choice.next), y, y.map(() => "expected"));
      const bars = (j) => ({ array: std.map((s) => 2 * s[j]), color: `${marker.color}40`, width: 0, thickness: 1 });
      const [j, k, third] = trace.meta.columns;
      if (third !== undefined || y.length > MOST_ERROR_BARS) return filled;
      return { ...filled, error_x: j < 0 ? undefined : bars(j), error_y: bars(k) };
    });
    const labelled = { ...reaching(layout.scene ?? layout, traces), annotations: labelsOf(traces) };
    return { data: traces, layout: layout.scene ? { ...layout, scene: labelled } : labelled };
  }

  async drawResults() {
    if (!byId("results")) return;
    const view = document.querySelector("#views :checked")?.value ?? "pairs";
    const hint = DATA.models ? " Click a green circle to try it under What if." : "";
    byId("outlook").textContent = DATA.expected ? DATA.expected.note + hint : "";
    await draw("results", this.figure(view, this.selected));
  }

  drawParallel() {
    if (!DATA.parallel) return;
    const { front } = DATA.choice;
    const everything = front.length === 0 || (this.everything ?? front.length === 1);
    Object.assign(byId("everything"), { checked: everything, disabled: front.length === 0 });
    this.parallel.show(DATA.parallel[Number(everything)], front);
    this.select();
  }

  // The table and the figure of the results follow the brushes.
  select() {
    const { selected, ids, brushes } = this.parallel;
    const before = this.selected;
    // A stopped trial lacks values, so it has no line and lies in no selection.
    const stopped = byId("everything").checked ? [...this.rows.values()].filter(({ kind, id }) => kind === "stopped" && !ids.includes(id)) : [];
    const rows = [...selected.map((id) => this.rows.get(id)), ...(brushes.size ? [] : stopped)];
    this.table.show(stopped.length ? rows.sort((a, b) => a.id - b.id) : rows);
    byId("count").textContent = `${rows.length} of ${ids.length + stopped.length} selected`;
    byId("clear").disabled = brushes.size === 0;
    this.selected = brushes.size ? new Set(selected) : null;
    if (before || this.selected) this.markSoon();
  }

  // A large study has slices for some of its designs only.
  drawSlices() {
    const figure = page.figures.get("slices");
    if (!figure) return;
    const ids = Object.keys(DATA.slices).map(Number).filter((id) => this.rows.has(id));
    if (!this.row || !ids.length) return draw("slices", figure);
    const distance = (id) => Math.hypot(...this.rows.get(id).place.map((x, j) => x - this.row.place[j]));
    const isExact = ids.includes(this.chosen);
    const id = isExact ? this.chosen : ids.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    const aside = isExact ? "" : `, the nearest to trial ${this.chosen} for which this page has them`;
    byId("sliced").textContent = `Slices through trial ${id}${aside}`;
    return draw("slices", { ...figure, data: figure.data.map((trace, i) => ({ ...trace, ...DATA.slices[id][i] })) });
  }
}

// Under noise the models may overrule a measured value, either way.
function breaches({ kind, broken, isDoubted }) {
  const isExcused = kind === "front" || kind === "dominated";
  if (kind === "infeasible" && isDoubted) return ["Its measured values meet the constraints, but the models count it as infeasible."];
  return broken.map((text) => (isExcused ? `Its measured values break ${text}, but the models count it as feasible.` : `It breaks ${text}.`));
}

const chooser = new Chooser();
