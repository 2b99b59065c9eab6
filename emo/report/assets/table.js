"use strict";
// The sortable table of the selected trials.

class TrialTable {
  static PAGE = 100;

  constructor(onChoose) {
    this.rows = [];
    this.chosen = null;
    this.name = null; // of the column that it is sorted by
    this.direction = 1;
    this.length = TrialTable.PAGE;
    on("click", "#table tbody tr", (line) => onChoose(Number(line.dataset.id)));
    on("keydown", "#table tbody tr", (line, event) => {
      const { previousSibling, nextSibling, parentNode: { firstChild, lastChild } } = line;
      const to = { ArrowUp: previousSibling, ArrowDown: nextSibling, Home: firstChild, End: lastChild }[event.key];
      if (event.key === "Enter" || event.key === " ") line.click();
      else if (to === undefined) return;
      event.preventDefault();
      to?.focus();
    });
    on("focusin", "#table tbody tr", (line) => this.stopAt(line));
    on("click", "#download", () => this.download());
    on("click", "#more", () => {
      this.length += TrialTable.PAGE;
      this.draw();
    });
  }

  show(rows) {
    this.rows = rows;
    this.draw();
  }

  mark(id) {
    this.chosen = id;
    const [body] = byId("table").tBodies;
    for (const line of body.rows) line.classList.toggle("chosen", Number(line.dataset.id) === id);
    this.stopAt(body.querySelector(":focus") ?? body.querySelector(".chosen") ?? body.firstChild);
  }

  // The Tab key stops at one row only.
  stopAt(line) {
    for (const other of byId("table").tBodies[0].rows) other.tabIndex = other === line ? 0 : -1;
  }

  sortBy(name) {
    this.direction = name === this.name ? -this.direction : 1;
    this.name = name;
    this.draw();
  }

  // Numbers come before text, whichever the direction.
  sorted() {
    const j = [...DATA.table.names, ""].indexOf(this.name);
    if (j < 0) return this.rows;
    return [...this.rows].sort((a, b) => {
      const [x, y] = [a.keys[j] ?? null, b.keys[j] ?? null];
      if ((x === null) !== (y === null)) return x === null ? 1 : -1;
      const byText = () => (a.cells[j] ?? standing(a)).localeCompare(b.cells[j] ?? standing(b));
      return this.direction * (x === null ? byText() : Math.sign(x - y));
    });
  }

  draw() {
    const { names, headings } = DATA.table;
    const order = this.direction > 0 ? "ascending" : "descending";
    const head = [...headings, "standing"].map((heading, j) => {
      const cell = element("th", "", button(heading, () => this.sortBy(names[j] ?? "")));
      cell.style.minWidth = `${Math.min(heading.length / 2 + 3, 40)}ch`; // so that it takes few lines
      cell.setAttribute("aria-sort", (names[j] ?? "") === this.name ? order : "none");
      return cell;
    });
    const lines = this.sorted()
      .slice(0, this.length)
      .map((row) => {
        const cells = row.cells.map((cell, j) => element("td", isBroken(row, j) ? "infeasible" : "", cell));
        const line = element("tr", "", ...cells, element("td", row.kind, standing(row)));
        line.dataset.id = row.id;
        line.tabIndex = -1;
        return line;
      });
    refill(byId("table").tHead, element("tr", "", ...head));
    refill(byId("table").tBodies[0], ...lines);
    byId("more").hidden = this.rows.length <= this.length;
    this.mark(this.chosen);
  }

  download() {
    const text = DATA.table.csv + this.sorted().map((row) => row.csv).join("");
    // Excel needs the mark to read UTF-8; plain ASCII goes without, for simpler readers.
    const mark = /[^\x00-\x7f]/.test(text) ? "\ufeff" : "";
    const link = element("a", "");
    link.href = URL.createObjectURL(new Blob([mark, text], { type: "text/csv" }));
    link.download = "selection.csv";
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }
}

function standing({ kind, broken, isDoubted }) {
  if (kind === "stopped" && broken.length) return `stopped, breaks ${broken.join("; ")}`;
  if (kind !== "infeasible") return kind;
  return broken.length ? `breaks ${broken.join("; ")}` : isDoubted ? "infeasible by the models" : kind;
}

// Whether this column is the margin of a constraint that the row breaks.
function isBroken(row, j) {
  return DATA.table.margins.includes(j) && /^-|^broken/.test(row.cells[j]);
}
