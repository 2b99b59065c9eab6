"use strict";
// Sliders that move a design, and what the models say of it.

const UNSURE = 0.15; // a deviation, as a share of the results' range

class WhatIf {
  constructor() {
    this.models = null;
    this.design = null; // a value for each variable, also for an inactive one
    this.from = null; // the row that it started from, if any
    this.isMoved = false; // or else it follows the chosen design
    this.expected = -1; // the latest design of the expected front that was tried
  }

  // Takes in new models. Factorising their matrices takes a moment in a large study.
  read() {
    const before = JSON.stringify(this.models?.variables);
    this.models = DATA.models && new Models(DATA.models);
    if (!this.models) return;
    if (!byId("knobs").firstChild || before !== JSON.stringify(this.models.variables)) this.build();
    byId("next-expected").hidden = !DATA.expected;
    if (this.isMoved) this.start(this.design, this.from, true);
    else this.follow();
  }

  follow() {
    if (!this.models) return;
    const row = chooser.row ?? this.models.start;
    this.start(row.values, row, false);
  }

  tryExpected(index) {
    if (!this.models) return;
    this.expected = index;
    this.start(DATA.expected.values[index], null, true);
    byId("whatif").scrollIntoView({ behavior: "smooth" });
  }

  // A value that the models do not know, as of a trial outside the ranges, gives way to one that they do.
  start(values, from, isMoved) {
    this.design = this.models.variables.map((variable, i) => {
      const value = values[i];
      if (variable.kind === "number") {
        return typeof value === "number" ? clip(value, ...variable.range) : snapped(variable, total(variable.range) / 2);
      }
      if (variable.kind === "fidelity") return variable.default;
      if (variable.kind !== "set") return Models.place(variable, value) < 0 ? variable.values[0] : value;
      const isKnown = Array.isArray(value) && value.every((member) => Models.place(variable, member) >= 0);
      return isKnown ? value : variable.values.slice(0, variable.size);
    });
    Object.assign(this, { from, isMoved });
    this.draw();
  }

  // The other parts of an equality give way. Where they cannot, the page says so.
  move(i, value) {
    const { models, design } = this;
    const { label } = models.variables[i];
    const rules = [...new Set(unmet(models, design.with(i, value)).map(({ text }) => text))].join("; ");
    const fallback = unmet(models, design).length ? design.with(i, value) : design;
    this.design = balanced(models, design, i, value) ?? fallback;
    this.isMoved = true;
    const why = `No design was found that meets ${rules} with ${label} = ${spelt(value)}, within the others' ranges and steps.`;
    this.draw(this.design[i] === value ? "" : `${why} So it is ${spelt(this.design[i])}.`);
  }

  // The box that holds no number, if any.
  get mistyped() {
    return byId("knobs").querySelector("[aria-invalid=true]");
  }

  build() {
    this.knobs = this.models.variables.map((variable, i) => {
      const { kind, label, unit, range, scale, log, values } = variable;
      if ("default" in variable) return null;
      const title = unit ? `${label} [${unit}]` : label;
      const node = element("div", "knob", element("span", "", title));
      const control = (tag, settings, type, read) => {
        const input = Object.assign(element(tag, ""), settings);
        input.setAttribute("aria-label", title);
        input.addEventListener(type, () => {
          const isMistyped = Number.isNaN(read(input));
          input.setAttribute("aria-invalid", isMistyped);
          if (isMistyped) byId("held").textContent = `Check the field ${title}: it holds no number.`;
          else this.move(i, read(input));
        });
        return node.appendChild(input);
      };
      if (kind === "set") return { node, show: (value) => node.replaceChildren(node.firstChild, JSON.stringify(value)) };
      if (kind === "list") {
        const menu = control("select", {}, "change", (input) => values[input.selectedIndex]);
        menu.append(...values.map((value) => element("option", "", spelt(value))));
        return { node, show: (value) => (menu.selectedIndex = Models.place(variable, value)) };
      }
      const typed = ({ valueAsNumber: value }) => (variable.step ? snapped(variable, value) : clip(value, ...range));
      const slid = ({ valueAsNumber: notch }) => {
        const value = scale[0] + (notch / NOTCHES) * (scale[1] - scale[0]);
        return notch === 0 || notch === NOTCHES ? range[notch / NOTCHES] : snapped(variable, log ? Math.exp(value) : value);
      };
      const box = control("input", { type: "number", step: "any" }, "change", typed);
      const slider = control("input", { type: "range", min: 0, max: NOTCHES }, "input", slid);
      // An arrow key moves by at least one step of the variable.
      slider.step = variable.step && !log ? Math.max((NOTCHES * variable.step) / (range[1] - range[0]), 1) * (1 - 1e-12) : 1;
      let shown;
      const show = (value, isUsers) => {
        // New models must not undo what is being typed.
        if (value !== shown || isUsers || document.activeElement !== box) {
          box.value = shown = value;
          box.removeAttribute("aria-invalid");
        }
        slider.value = (NOTCHES * ((log ? Math.log(value) : value) - scale[0])) / (scale[1] - scale[0]);
      };
      return { node, show };
    });
    byId("knobs").replaceChildren(...this.knobs.flatMap((knob) => knob?.node ?? []));
    const next = button("Try a design of the expected front", () => this.tryExpected((this.expected + 1) % DATA.expected.values.length));
    next.id = "next-expected";
    byId("probe-actions").replaceChildren(button("Back to the chosen design", () => this.follow()), next, ...page.actionsForProbe());
  }

  // The active variables' values as they would be typed.
  get texts() {
    const { values } = this.models.read(this.design);
    return this.models.variables.flatMap(({ name }, i) => (values.get(name).isInactive ? [] : [[name, spelt(this.design[i])]]));
  }

  // After a move of the user's, `held` says why it fell short, or is empty.
  draw(held) {
    const { models, design, from } = this;
    byId("held").textContent = held ?? "";
    const found = models.predict(design);
    const isActive = (i) => !found.values.get(models.variables[i].name).isInactive;
    this.knobs.forEach((knob, i) => {
      knob?.show(design[i], held !== undefined);
      knob?.node.querySelectorAll("input, select").forEach((input) => (input.disabled = !isActive(i)));
      knob?.node.classList.toggle("inactive", !isActive(i));
    });
    const isSame = from?.values.every((value, i) => !isActive(i) || JSON.stringify(value) === JSON.stringify(design[i]));
    byId("origin").textContent = from ? `${isSame ? "At" : "Moved from"} trial ${from.id}` : "From the expected front";
    byId("cautions").replaceChildren(...this.cautions(found).map((text) => element("p", "warning", text)));

    const told = (name) => from.cells[DATA.table.names.indexOf(name)] ?? "";
    const line = (tag, ...cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
    const quantities = models.quantities.map(({ name, title, digits, range }, j) => {
      const { mean, std } = found.quantities[j];
      const cells = [title, formatted(mean, digits), std > 0 ? `± ${formatted(std, 2)}` : "", bar(mean, std, range)];
      const node = line("td", ...cells, ...(from?.cells ? [told(name)] : []));
      Object.assign(node.dataset, { name, mean, std });
      return node;
    });
    const conditions = models.conditions.map(({ text, unit, outputs }, j) => {
      const { margin, chance } = found.conditions[j];
      const percent = chance > 0.99 ? "over 99%" : chance < 0.01 ? "under 1%" : `${Math.round(100 * chance)}%`;
      const verdict = outputs.length ? percent : chance ? "holds" : "broken";
      const node = line("td", text, Number.isFinite(margin) ? `${formatted(margin, 3)} ${unit}` : "", verdict);
      node.className = chance < 0.5 ? "infeasible" : "";
      return node;
    });
    const headings = line("th", "quantity", "predicted", "deviation", "", ...(from?.cells ? [`trial ${from.id}`] : []));
    const tables = [element("table", "", headings, ...quantities)];
    if (conditions.length) tables.push(element("table", "", line("th", "constraint", "margin", "chance that it holds"), ...conditions));
    const isNoDesign = unmet(models, design).length > 0;
    byId("forecast").replaceChildren(...(isNoDesign ? [element("p", "", "These values break an equality, so nothing is predicted.")] : tables));
  }

  cautions({ quantities, conditions, nearest, failure }) {
    const { models } = this;
    const titles = (test) => models.quantities.filter(test).map(({ title }) => title).join(", ");
    const unsure = titles(({ range: [low, high] }, j) => high > low && quantities[j].std > UNSURE * (high - low));
    const poor = titles(({ isPoor }) => isPoor);
    const broken = models.conditions.filter(({ outputs }, j) => !outputs.length && !conditions[j].chance);
    return [
      nearest?.gap > models.usualGap && `This design is far from all results, so the models extrapolate. The nearest is trial ${nearest.id}.`,
      unsure && `The models are unsure here of ${unsure}.`,
      failure && `The nearest trial, ${failure.id}, has failed. This design may fail too.`,
      ...broken.map(({ text }) => `This design breaks ${text}, so the search never looks here.`),
      poor && `Do not rely on ${poor}: a model behind it is poor.`,
    ].filter(Boolean);
  }
}

// A value as a table or a command line has it.
function spelt(value) {
  if (value === null || typeof value === "boolean") return { null: "None", true: "True", false: "False" }[value];
  return typeof value === "string" ? value : JSON.stringify(value);
}

function bar(mean, std, [low, high]) {
  const percent = (value) => 100 * clip((value - low) / (high - low) || 0, 0, 1);
  const [band, mark] = [element("i", ""), element("b", "")];
  band.style.cssText = `left: ${percent(mean - 2 * std)}%; right: ${100 - percent(mean + 2 * std)}%`;
  mark.style.left = `${percent(mean)}%`;
  return Number.isFinite(mean) && high > low ? element("span", "bar", band, mark) : "";
}

const whatIf = new WhatIf();
