"use strict";
// The sortable table of the selected trials. Users' text is only ever set as textContent.

function element(tag, text, className) {
  const node = document.createElement(tag);
  node.textContent = text;
  if (className) node.className = className;
  return node;
}

class TrialTable {
  static PAGE = 100;

  constructor(data, onChoose) {
    this.data = data;
    this.onChoose = onChoose;
    this.node = document.getElementById("table");
    this.more = document.getElementById("more");
    this.rows = [];
    this.chosen = null;
    this.column = null;
    this.direction = 1;
    this.length = TrialTable.PAGE;

    const line = this.node.tHead.insertRow();
    [...data.headings, ""].forEach((heading, column) => {
      const button = element("button", heading);
      button.addEventListener("click", () => this.sortBy(column));
      line.appendChild(element("th", "")).appendChild(button);
    });
    line.lastChild.firstChild.setAttribute("aria-label", "standing");
    this.more.addEventListener("click", () => {
      this.length += TrialTable.PAGE;
      this.draw();
    });
  }

  show(rows) {
    this.rows = rows;
    this.length = TrialTable.PAGE;
    this.draw();
  }

  mark(id) {
    this.chosen = id;
    for (const line of this.node.tBodies[0].rows) {
      line.classList.toggle("chosen", Number(line.dataset.id) === id);
    }
  }

  sortBy(column) {
    this.direction = column === this.column ? -this.direction : 1;
    this.column = column;
    const order = this.direction > 0 ? "ascending" : "descending";
    [...this.node.tHead.rows[0].cells].forEach((cell, j) =>
      cell.setAttribute("aria-sort", j === column ? order : "none"),
    );
    this.draw();
  }

  // Numbers come before text, whichever the direction.
  sorted() {
    const j = this.column;
    if (j === null) return this.rows;
    return [...this.rows].sort((a, b) => {
      const [x, y] = [a.keys[j] ?? null, b.keys[j] ?? null];
      if ((x === null) !== (y === null)) return x === null ? 1 : -1;
      const byText = () => (a.cells[j] ?? a.kind).localeCompare(b.cells[j] ?? b.kind);
      return this.direction * (x === null ? byText() : Math.sign(x - y));
    });
  }

  draw() {
    const lines = this.sorted()
      .slice(0, this.length)
      .map((row) => {
        const line = element("tr", "");
        line.dataset.id = row.id;
        line.tabIndex = 0;
        line.append(...row.cells.map((cell) => element("td", cell)));
        line.append(element("td", row.kind, row.kind));
        line.addEventListener("click", () => this.onChoose(row.id));
        line.addEventListener("keydown", (event) => event.key === "Enter" && line.click());
        return line;
      });
    this.node.tBodies[0].replaceChildren(...lines);
    this.more.hidden = this.rows.length <= this.length;
    this.mark(this.chosen);
  }

  download() {
    const text = this.data.csv + this.sorted().map((row) => row.csv).join("");
    // Excel needs the mark to read UTF-8; plain ASCII goes without, for simpler readers.
    const mark = /[^\x00-\x7f]/.test(text) ? "\ufeff" : "";
    const link = element("a", "");
    link.href = URL.createObjectURL(new Blob([mark, text], { type: "text/csv" }));
    link.download = "selection.csv";
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }
}
