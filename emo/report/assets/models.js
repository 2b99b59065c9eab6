"use strict";
// The study's models, as emo/export/_for_page.py describes them. They give what Study.predict
// gives: they follow emo/export/_standalone.py.
// KERNELS and OPERATIONS come from emo/export/_sources.py.

const dot = (a, b, n = a.length) => {
  let sum = 0;
  for (let i = 0; i < n; i++) sum += a[i] * b[i];
  return sum;
};

// Φ(z), by its Taylor series (Marsaglia 2004).
function normalChance(z) {
  if (Math.abs(z) > 8) return Number(z > 0);
  let sum = 0;
  for (let term = z, k = 3; sum + term !== sum; term *= (z * z) / k, k += 2) sum += term;
  return clip(0.5 + (sum * Math.exp(-0.5 * z * z)) / Math.sqrt(2 * Math.PI), 0, 1);
}

// The first `count` terms of a polynomial or a trend, at the inputs x.
const TERMS = {
  chebyshev: (x, count) =>
    x.flatMap((share) => {
      const T = [1, 2 * share - 1];
      while (T.length <= count / x.length) T.push(2 * T[1] * T.at(-1) - T.at(-2));
      return T.slice(1);
    }),
  quadratic: (x, count) => {
    const t = x.map((share) => 2 * share - 1);
    const squares = t.map((a) => a * a - 1 / 3);
    const pairs = count > 2 * t.length + 2 ? t.flatMap((a, i) => t.slice(0, i).map((b) => a * b)) : [];
    return [...t, total(squares) / Math.sqrt(t.length), ...squares, ...pairs, 1];
  },
  trend: (x, count) => [1, ...x, ...(count > 1 + x.length ? x.flatMap((a, i) => x.slice(i).map((b) => a * b)) : [])],
};

const heaviside = (x, atZero) => (x > 0 ? 1 : x < 0 ? 0 : x === 0 ? atZero : NaN);

// Each step is a leaf, or an operation on earlier steps. A variable has a number and a place.
function evaluated(steps, values) {
  const results = [];
  for (const [operation, ...rest] of steps) {
    if (operation === "name") results.push(values.get(rest[0]).number);
    else if (operation === "lookup") results.push(Number(rest[1].at(values.get(rest[0]).place) ?? NaN));
    else if (operation === "number") results.push(Number(rest[0] ?? NaN));
    else results.push(OPERATIONS[operation](...rest.map((i) => results[i])));
  }
  return results.at(-1);
}

// The inputs after any logarithms, and along the kernel's axes in units of its length scales.
function placed({ ratios, axes, length_scales: scales }, x) {
  const inputs = ratios ? x.map((share, j) => Math.log1p(share * ratios[j]) / Math.log1p(ratios[j])) : x;
  const along = scales.map((scale, k) => (axes ? total(inputs.map((a, j) => a * axes[j][k])) : inputs[k]) / scale);
  return { inputs, along: Float64Array.from(along) };
}

function correlation(kernel, a, b) {
  let q = 0;
  for (let j = 0; j < a.length; j++) q += (a[j] - b[j]) ** 2;
  return KERNELS[kernel](q);
}

// A Gaussian process given its samples: Kriging, or co-Kriging over a cheaper process.
class Process {
  constructor(data, points) {
    Object.assign(this, data);
    this.cheaper = data.cheaper && new Process(data.cheaper, points);
    this.terms = data.terms.map((term) => ({ ...term, along: term.samples.map((i) => placed(term, points[i]).along) }));
    this.samples = data.samples.map((i) => this.point(points[i]));
    for (let boost = 1; boost < 1e12 && !this.factorise(boost); ) boost *= 10;
    this.whiteTrends = this.trends.map((T) => this.whitened(this.samples.map((p) => dot(T, p.basis))));
  }

  mean(x) {
    const parts = this.terms.map((term) => {
      const { inputs, along } = placed(term, x);
      const psi = term.along.map((sample) => correlation(term.kernel, along, sample));
      const kinds = Object.keys(TERMS).filter((kind) => term[kind]);
      return dot(term.weights, psi) + total(kinds.map((kind) => dot(term[kind], TERMS[kind](inputs, term[kind].length))));
    });
    return total(parts);
  }

  std(x) {
    const p = this.conditioned(x);
    return this.scale * Math.sqrt(Math.max(this.posterior(p, p), 1e-15 * (this.cheaper ? this.prior(p, p) : 1)));
  }

  point(x) {
    const p = placed(this, x);
    const [kind, amplitudes] = this.polynomial ?? [null, []];
    p.features = kind ? Float64Array.from(TERMS[kind](p.inputs, amplitudes.length), (phi, k) => phi * amplitudes[k]) : [];
    p.basis = TERMS.trend(p.inputs, this.trends[0]?.length);
    if (this.cheaper) {
      const [, tau, centre] = this.link;
      Object.assign(p, { below: this.cheaper.conditioned(x), u: tau * (this.cheaper.mean(x) - centre) });
    }
    return p;
  }

  // With the v and w of Eq. 4.
  conditioned(x) {
    const p = this.point(x);
    p.v = this.whitened(this.samples.map((sample) => this.prior(p, sample)));
    p.w = this.trends.map((T, k) => dot(p.v, this.whiteTrends[k]) - dot(T, p.basis));
    return p;
  }

  prior(p, q) {
    const own = this.variance * (this.rest * correlation(this.kernel, p.along, q.along) + dot(p.features, q.features));
    if (!this.cheaper) return own;
    return own + this.offsetVariance + p.u * q.u + (this.link[0] * this.cheaper.scale) ** 2 * this.cheaper.posterior(p.below, q.below);
  }

  posterior(p, q) {
    return this.prior(p, q) - dot(p.v, q.v) + dot(p.w, q.w);
  }

  // Cholesky's factor, row by row. Rounding may need more noise here than it did in Python.
  factorise(boost) {
    this.factor = [];
    return this.samples.every((p, i) => {
      const row = this.whitened(this.samples.slice(0, i).map((q) => this.prior(p, q)), i + 1);
      row[i] = Math.sqrt(this.prior(p, p) + boost * this.noise[i] - dot(row, row, i));
      return this.factor.push(row) && row[i] > 0;
    });
  }

  whitened(values, length = values.length) {
    const white = new Float64Array(length);
    values.forEach((value, i) => (white[i] = (value - dot(this.factor[i], white, i)) / this.factor[i][i]));
    return white;
  }
}

// An output at one point. `at(z)` is its value so many deviations from the median.
function outputAt({ variance, test, warp }, x) {
  const [mean, std] = [variance[0].mean(x), Math.hypot(...variance.map((process) => process.weight * process.std(x)))];
  if (test) {
    const [[no, yes], z] = [test, mean / Math.hypot(1, std)];
    const chance = normalChance(z);
    const [middle, spread] = [no + (yes - no) * chance, Math.abs(yes - no) * Math.sqrt(chance * (1 - chance) + 1e-12)];
    return { at: (k) => middle + k * spread, outcome: (k) => (z + k > 0 ? yes : no) };
  }
  const at = (k) => (warp ? unwarped(warp, mean + k * std) : mean + k * std);
  return { at, outcome: at };
}

function unwarped({ side, power, gap, end, top }, value) {
  const bent = clip(side * value, 0, top);
  const inside = Math.expm1(power ? Math.log1p(Math.max(power * bent, 1e-16 - 1)) / power : bent);
  return side * (end + gap * (inside + (side * value - bent) / (1 + inside) ** (power - 1)));
}

class Models {
  constructor(data) {
    Object.assign(this, data);
    this.outputs = data.outputs.map((output) => ({ ...output, variance: output.variance.map((process) => new Process(process, data.points)) }));
    this.index = new Map(data.variables.map(({ name }, i) => [name, i]));
  }

  // The place of a value in a variable's list, or −1.
  static place({ values }, value) {
    const text = JSON.stringify(value);
    return values.findIndex((other) => JSON.stringify(other) === text);
  }

  // A design's values, in the variables' order, as formulas and as the models take them.
  read(design) {
    const [values, columns] = [new Map(), []];
    for (const name of this.parentsFirst) {
      const i = this.index.get(name);
      const [variable, value] = [this.variables[i], design[i]];
      if (variable.when && evaluated(variable.when, values) !== 1) {
        values.set(name, { number: NaN, place: -1, isInactive: true });
        columns[i] = variable.inactive;
      } else if (variable.kind === "number") {
        const [start, end] = variable.scale;
        values.set(name, { number: value });
        columns[i] = start === end ? [] : [((variable.log ? Math.log(value) : value) - start) / (end - start)];
      } else if (variable.kind === "set") {
        const rows = value.map((member) => variable.inputs[Models.place(variable, member)]);
        values.set(name, {});
        columns[i] = rows[0].map((_, j) => Math.min(total(rows.map((row) => row[j])), 1));
      } else {
        const place = Models.place(variable, value);
        values.set(name, { number: Number(value ?? NaN), place });
        columns[i] = variable.inputs[place];
      }
    }
    const known = columns.flat();
    return { values, x: this.inputs.offset.map((offset, j) => ((known[j] ?? 0) - offset) / this.inputs.scale[j]) };
  }

  predict(design) {
    const { values, x } = this.read(design);
    const outputs = new Map(this.outputs.map((output) => [output.name, outputAt(output, x)]));
    // A formula's value when the named outputs lie so many deviations from their medians.
    const value = (steps, names, deviations, how = "at") => {
      names.forEach((name, k) => values.set(name, { number: outputs.get(name)[how](deviations(k)) }));
      return evaluated(steps, values);
    };
    const sampled = (steps, names, how) => {
      const draws = this.draws[names.length];
      return draws ? draws[0].map((_, s) => value(steps, names, (k) => draws[k][s], how)) : [value(steps, [])];
    };
    const quantities = this.quantities.map(({ steps, spread: { kind, outputs: names, scale } }) => {
      const mean = value(steps, names, () => 0);
      if (!Number.isFinite(mean)) return { mean: NaN, std: NaN };
      if (kind === "one") return { mean, std: Math.abs(scale * (outputs.get(names[0]).at(1) - outputs.get(names[0]).at(-1))) / 2 };
      if (kind === "linear") {
        const parts = names.map((_, j) => (value(steps, names, (k) => 1e3 * (k === j)) - mean) / 1e3);
        return { mean, std: Math.hypot(...parts) };
      }
      const sorted = Float64Array.from(sampled(steps, names).filter(Number.isFinite)).sort();
      const [low, high] = [0.158655, 0.841345].map((share) => sorted[Math.floor(share * sorted.length)]);
      return { mean, std: (high - low) / 2 }; // half the central 68%
    });
    const conditions = this.conditions.map(({ truth, margin, outputs: names }) => {
      const truths = sampled(truth, names, "outcome");
      const chance = truths.filter((each) => each === 1).length / truths.length;
      return { margin: value(margin, names, () => 0, "outcome"), chance };
    });
    return { quantities, conditions, values, ...this.neighbours(x) };
  }

  // The nearest result, and the nearest trial if that has failed.
  neighbours(x) {
    const found = this.trials
      .map(([id, i, isDone]) => ({ id, isDone, gap: Math.hypot(...x.map((a, j) => a - this.points[i][j])) }))
      .sort((a, b) => a.gap - b.gap || b.isDone - a.isDone);
    return { nearest: found.find(({ isDone }) => isDone), failure: found[0]?.isDone ? null : found[0] };
  }
}
