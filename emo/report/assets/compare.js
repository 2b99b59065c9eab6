"use strict";
// Designs side by side, their gains over the baseline, and the printed page of the chosen one.

const MOST_ENDS = 3; // of the front, which stand in the table at first

// How a value of an objective differs from the baseline's, and whether that is better.
function gain(value, base, { sign, unit, isRatio, isTarget }) {
  if (value === null || base === null) return "";
  if (value === base) return element("small", "", "the same");
  const [change, isBetter] = [value - base, sign * value < sign * base];
  const size = `${formatted(Math.abs(change), 3)} ${unit}`.trim();
  const share = isRatio && !isTarget && base * value > 0 ? ` (${formatted(Math.abs((100 * change) / base), 3)}%)` : "";
  const verdict = isBetter ? "better" : "worse";
  const way = isTarget ? (isBetter ? "nearer" : "farther") : verdict;
  return element("small", verdict, `${size}${share} ${way}`);
}

class Comparison {
  constructor() {
    this.kept = null; // the ends of the front, until the user keeps or drops a design
    this.named = undefined; // the id of a baseline that was set in the page
    window.addEventListener("beforeprint", () => this.drawSheet());
  }

  // A row of the table, or the models' prediction in the same form.
  get baseline() {
    const id = this.named === undefined ? DATA.compare?.baseline : this.named;
    if (id !== null || this.named === null || !DATA.predictedBaseline) return chooser.rows.get(id);
    const predicted = DATA.predictedBaseline;
    const byName = new Map(predicted.named);
    return Object.assign(predicted, { cells: DATA.table.names.map((name) => byName.get(name) ?? ""), keys: [], edges: [] });
  }

  get ids() {
    return this.kept ?? DATA.compare.extremes.slice(0, MOST_ENDS);
  }

  get designs() {
    return [...new Set([this.baseline, chooser.row, ...this.ids.map((id) => chooser.rows.get(id))])].filter(Boolean);
  }

  change(work) {
    work();
    this.draw();
    chooser.markSoon();
  }

  draw() {
    const { row } = chooser;
    document.body.classList.toggle("has-sheet", Boolean(row));
    if (!row) return;
    const actions = [button("Print", () => window.print()), ...page.actionsFor(row)];
    if (DATA.compare) {
      const { baseline, designs } = this;
      const isBaseline = baseline === row;
      const isKept = this.kept?.includes(row.id);
      const others = this.ids.filter((id) => id !== row.id);
      const keep = button(isKept ? "Drop" : "Keep", () => this.change(() => (this.kept = isKept ? others : [row.id, ...others])));
      const name = () => this.change(() => (this.named = isBaseline ? null : row.id));
      const base = button(isBaseline ? "No baseline" : "Use as baseline", name);
      base.disabled = row.kind === "cheap" || row.y.includes(null);
      actions.unshift(keep, base);
      const node = byId("comparison");
      refill(node, this.table(designs, baseline, false));
      node.classList.toggle("scrolls", node.firstChild.offsetWidth > node.clientWidth + 1);
      document.body.classList.toggle("own-baseline", this.named !== undefined);
      byId("gains").textContent = this.verdict(baseline);
    }
    refill(byId("actions"), ...actions);
    chooser.parallel.mark({ baseline: DATA.compare && this.baseline?.id, chosen: row.id });
    this.drawScatter();
  }

  drawScatter() {
    if (!DATA.scatter) return;
    const { file } = DATA.choice;
    const command = file ? `emo scatter ${file} ${chooser.chosen}` : `study.scatter(${chooser.chosen})`;
    const html = DATA.scatter[chooser.chosen];
    const missing = `This page lacks the scatter of trial ${chooser.chosen}. To get it, use ${command}.`;
    byId("scatter").replaceChildren(html ? parsed(html) : element("p", "", missing));
  }

  verdict(baseline) {
    if (!baseline) return "To see the gains over a design, choose it above and press Use as baseline.";
    const { aims } = DATA.compare;
    const { estimates } = DATA.table;
    const front = DATA.choice.front.map((id) => chooser.rows.get(id));
    if (!front.length || baseline.y.includes(null)) return "";
    const ranked = ({ y, keys }, k) => keys[estimates[k]] ?? y[k];
    const margins = (row) => aims.map(({ sign }, k) => sign * (ranked(baseline, k) - ranked(row, k)));
    const count = front.filter((row) => Math.min(...margins(row)) >= 0 && Math.max(...margins(row)) > 0).length;
    const breach = baseline.broken?.length ? ` The baseline itself${estimates.length && baseline.kind ? ", as measured," : ""} breaks ${baseline.broken.join("; ")}.` : "";
    const basis = estimates.length ? " That goes by the models' estimates." : "";
    if (front.length === 1) return `The best design ${count ? "beats" : "does not beat"} the baseline.${basis}${breach}`;
    const subject = `${count || "None"} of the front's ${front.length} designs ${count > 1 ? "beat" : "beats"}`;
    return `${subject} the baseline without being worse in any objective.${basis}${breach}`;
  }

  // On paper the variables have all the digits with which they were simulated.
  table(designs, baseline, isPrinted) {
    const { objectives, estimates, variables, margins, headings } = DATA.table;
    const rest = [...headings.keys()].filter((j) => j && ![objectives, estimates, variables, margins].flat().includes(j));
    const heading = (row) => {
      const roles = [row === baseline && "baseline", row === chooser.row && "chosen"].filter(Boolean);
      const title = row.id === undefined ? "Predicted" : `Trial ${row.id}`;
      const cell = element("th", row === chooser.row ? "chosen" : "", title);
      if (row.kind && row.kind !== "front") roles.push(row.kind);
      cell.append(element("small", "", roles.join(", ") || "on the front"));
      if (row === baseline || row === chooser.row) return cell;
      const drop = button("×", () => this.change(() => (this.kept = this.ids.filter((id) => id !== row.id))));
      drop.setAttribute("aria-label", `Drop trial ${row.id}`);
      cell.firstChild.after(drop);
      return cell;
    };
    const cell = (row, j, group) => {
      const isExact = isPrinted && group === variables && typeof row.keys[j] === "number";
      const node = element("td", isBroken(row, j) ? "infeasible" : "", isExact ? String(row.keys[j]) : row.cells[j]);
      const k = group.indexOf(j);
      const value = ({ y, keys, kind }) => (group === estimates && kind ? keys[j] : y[k]);
      if ((group === objectives || group === estimates) && baseline && row !== baseline && row.kind !== "cheap") {
        node.append(gain(value(row), value(baseline), DATA.compare.aims[k]));
      } else if (group !== objectives && row.edges.includes(j)) {
        node.append(element("small", "", group === margins ? "at the limit" : "on its bound"));
      }
      return node;
    };
    const told = estimates.length ? "Objectives as measured" : "Objectives";
    const groups = { "Objectives by the models": estimates, [told]: objectives, Variables: variables, "Other results": rest, "Margins of the constraints": margins };
    const bodies = Object.entries(groups).flatMap(([title, group]) => {
      const head = Object.assign(element("th", "group", title), { colSpan: designs.length + 1 });
      const name = (j) => element("td", "", group === margins ? headings[j].replace("margin of ", "") : headings[j]);
      const lines = group.map((j) => element("tr", "", name(j), ...designs.map((row) => cell(row, j, group))));
      return group.length ? element("tbody", "", element("tr", "", head), ...lines) : [];
    });
    const head = element("thead", "", element("tr", "", element("th", ""), ...designs.map(heading)));
    return element("table", "side-by-side", head, ...bodies);
  }

  // What a reader must know of the study comes from the warnings that the page already shows.
  drawSheet() {
    const { row } = chooser;
    if (!row) return;
    const baseline = DATA.compare && this.baseline;
    const copies = (selector) => [...document.querySelectorAll(selector)].map((node) => element("p", "", node.textContent));
    const size = DATA.choice.front.length;
    const place = row.kind === "front" ? (size > 1 ? `one of ${size} designs on the front` : "the best design") : `not on the front (${standing(row)})`;
    const figure = element("div", "");
    const parts = [
      element("h1", "", `${document.querySelector("h1").textContent}: trial ${row.id}`),
      element("p", "", `It is ${place}, among ${chooser.rows.size} results. Printed on ${new Date().toLocaleDateString("sv")}.`),
      ...breaches(row).map((text) => element("p", "infeasible", text)),
      this.table([...new Set([baseline, row])].filter(Boolean), baseline, true),
      figure,
    ];
    if (DATA.scatter?.[row.id]) parts.push(element("h2", "", document.querySelector("#tolerances h2").textContent), parsed(DATA.scatter[row.id]));
    const remarks = copies("#summary .outlook, #summary .warning, body:not(.own-baseline) .named, #limits p, #bounds .hint, #trust .warning");
    if (remarks.length) parts.push(element("h2", "", "The study"), ...remarks);
    byId("sheet").querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
    byId("sheet").replaceChildren(...parts);
    if (row.y.length > 3) return; // a matrix needs WebGL, which prints badly
    const { data, layout } = chooser.figure("pairs", null);
    const paper = { width: 680, height: 250, font: { size: 10 }, margin: { l: 50, r: 10, t: 30, b: 40 } };
    const found = data.filter(({ name }) => name !== "expected");
    Plotly.newPlot(figure, structuredClone(found), { ...structuredClone(layout), ...paper }, { staticPlot: true });
  }
}

const comparison = new Comparison();
