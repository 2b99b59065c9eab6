"use strict";
// Keeps a design on its equalities, as the parts of a mixture, when one of its variables is moved.

const NOTCHES = 1000; // of a slider
const ROUNDS = 50; // over several equalities, which may undo each other
const MOST_STEPS = 100; // from a wanted value, among which a possible one is sought

// The nearest value that a number may take, with no more digits than its slider can tell.
function snapped({ range: [low, high], step, log }, value) {
  const unit = step || 10 ** Math.floor(Math.log10((log ? value : high - low) / NOTCHES));
  const start = step ? low : 0;
  const near = Number((start + Math.round((value - start) / unit) * unit).toPrecision(14));
  return value <= low ? low : value >= high ? high : clip(near, low, high);
}

function unmet(models, design) {
  const { values } = models.read(design);
  return models.equalities.filter(({ truth }) => evaluated(truth, values) !== 1);
}

// The design with the i-th variable as near to `value` as the equalities allow; null if none is found.
function balanced(models, design, i, value) {
  const variable = models.variables[i];
  const attempt = (own, mayYield) => {
    const moved = design.with(i, own);
    makeUp(models, moved, (j) => j !== i);
    if (mayYield) makeUp(models, moved, (j) => j === i);
    return unmet(models, moved).length ? null : moved;
  };
  let found = attempt(value, true);
  const step = variable.step * (value < design[i] ? -1 : 1);
  for (let k = 1; step && !found && k <= MOST_STEPS; k++) {
    for (const way of [k, -k]) found ??= attempt(snapped(variable, value + way * step), false);
  }
  return found;
}

// The free numbers give way. They are then rounded one by one, the coarsest first, while those that
// are left make up for it.
function makeUp(models, design, isFree) {
  const touched = giveWay(models, design, isFree);
  for (const i of [...touched].sort((a, b) => models.variables[b].step - models.variables[a].step)) {
    touched.delete(i);
    const isLast = !touched.size && !models.variables[i].step;
    design[i] = isLast ? clip(Number(design[i].toPrecision(12)), ...models.variables[i].range) : snapped(models.variables[i], design[i]);
    giveWay(models, design, (j) => touched.has(j));
  }
}

// Each by its share of the room that they have. Returns those that took part.
function giveWay(models, design, isFree) {
  const touched = new Set();
  const valueOf = (steps) => evaluated(steps, models.read(design).values);
  for (let round = 0; round < (models.equalities.length > 1 ? ROUNDS : 2); round++) {
    for (const { miss, names } of unmet(models, design)) {
      const free = names.map((name) => models.index.get(name)).filter((i) => isFree(i) && models.variables[i].kind === "number");
      const now = valueOf(miss);
      const parts = free.map((i) => {
        const [[low, high], before] = [models.variables[i].range, design[i]];
        design[i] += high - low; // equalities are linear, and a long step loses no digits
        const slope = (valueOf(miss) - now) / (design[i] - before);
        design[i] = before;
        return { i, slope: slope || 0, room: (slope * now > 0 ? low : high) - before };
      });
      const share = clip(-now / total(parts.map(({ slope, room }) => slope * room)), 0, 1) || 0;
      for (const { i, slope, room } of parts) design[i] += slope ? share * room : 0;
      free.forEach((i) => touched.add(i));
    }
  }
  return touched;
}
