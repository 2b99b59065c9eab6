"use strict";
// Keeps the baseline and the chosen design in sight in the figure of the results.

const MARKS = ["baseline", "chosen"]; // the traces that only mark a point

// Arrows that name the marks, in each flat panel or in the first of a matrix. The text lies towards
// the middle, and above the upper mark or below the lower one, so that the two never cross.
function labelsOf(traces) {
  const valuesOf = (trace) => trace.dimensions?.slice(0, 2).map(({ values }) => values) ?? [trace.x, trace.y, trace.z];
  const pointOf = (trace) => valuesOf(trace).map((values) => values?.[0]);
  const marks = traces.filter((trace) => MARKS.includes(trace.name) && !pointOf(trace).includes(null));
  return marks.map((trace) => {
    const [x, y, z] = pointOf(trace);
    const xs = traces.filter(({ xaxis }) => xaxis === trace.xaxis).flatMap((other) => valuesOf(other)[0]);
    const isRight = 2 * x > xs.reduce((a, b) => Math.min(a, b)) + xs.reduce((a, b) => Math.max(a, b));
    const other = marks.find((mark) => mark !== trace && mark.xaxis === trace.xaxis);
    const rise = other ? (z ?? y) - (pointOf(other)[2] ?? pointOf(other)[1]) : 1;
    const isAbove = rise > 0 || (rise === 0 && trace.name === "chosen");
    const place = z === undefined ? { xref: trace.xaxis ?? "x", yref: trace.dimensions ? "y2" : (trace.yaxis ?? "y") } : { z };
    const look = { arrowhead: 0, arrowwidth: 1, standoff: 9, bgcolor: "#ffffffcc", bordercolor: trace.marker.color, font: { size: 12 } };
    return { x, y, ...place, ...look, text: trace.text[0], ax: isRight ? -30 : 30, ay: isAbove ? -34 : 34 };
  });
}

// A first view that leaves out far points is widened for a mark.
function reaching(axes, traces) {
  const wider = { ...axes };
  for (const trace of traces.filter(({ name }) => MARKS.includes(name))) {
    const flat = [..."xyz"].filter((a) => trace[a]).map((a) => [`${a}axis${trace[`${a}axis`]?.slice(1) ?? ""}`, trace[a][0]]);
    const cells = trace.dimensions?.flatMap(({ values }, j) => [..."xy"].map((a) => [`${a}axis${j ? j + 1 : ""}`, values[0]]));
    for (const [key, value] of cells ?? flat) {
      const [low, high] = wider[key]?.range ?? [];
      if (value === null || !(value < low || value > high)) continue;
      const room = 0.2 * (Math.max(high, value) - Math.min(low, value)); // for the label
      wider[key] = { ...wider[key], range: [Math.min(low - room / 4, value - room), Math.max(high + room / 4, value + room)] };
    }
  }
  return wider;
}
