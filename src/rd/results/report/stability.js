
// Eigenvalues with their modes, the dispersion relation, and the bifurcation diagram.

const { timeless } = run; // it is a steady state, or a branch of them

function dot(x, y, kind, text) {
  return svg("circle", { class: `dot ${kind}`, cx: x, cy: y, r: 4.5 }, svg("title", {}, text));
}

function legend(...entries) {
  return html("div", { class: "legend" }, ...entries.map(([kind, text]) => html("span", { class: kind }, text)));
}

function complex({ real, imag }, digits) {
  return format(real, digits) + (imag ? ` ${imag > 0 ? "+" : "\u2212"} ${format(Math.abs(imag), digits)}i` : "");
}

async function showEigenvalues() {
  const values = summary.eigenvalues ?? [];
  byId("eigenvalues").hidden = !values.length;
  if (!values.length) return;
  // The unstable ones are the first that are not neutral.
  let left = summary.unstable;
  const kinds = values.map(({ neutral }) => (neutral ? "neutral" : left-- > 0 ? "unstable" : "stable"));
  const height = Math.max(...values.map(({ imag }) => Math.abs(imag))) || 1;
  const { figure, drawing, x, y } = frame("Eigenvalues", [WIDTH - MARGIN.left - MARGIN.right, 210],
    { name: "real part", range: extent([0, ...values.map(({ real }) => real)]), pad: 0.08 },
    { name: "Im", range: [-height, height], pad: 0.1 });
  drawing.append(svg("path", { class: "zero", d: `M${x.at(0)},${MARGIN.top}v210` }),
    ...values.map((value, i) => dot(x.at(value.real), y.at(value.imag), kinds[i], complex(value, 7))));
  const causes = { symmetry: "neutral, by a symmetry", conservation: "neutral, by a conserved total" };
  const rows = values.map((value, i) => [count(i), complex(value, 7), causes[value.neutral] ?? kinds[i]]);
  const [choice, modes] = [byId("mode-field"), html("div", { class: "panels" })];
  const verdict = summary.unstable ?
    `${kinds.includes("stable") ? "" : "At least "}${summary.unstable} ${summary.unstable > 1 ? "are" : "is"} unstable.` :
    "None is unstable.";
  byId("spectrum").append(html("p", {}, `${verdict} They are the rightmost at the last state.`),
    html("div", { class: "panels" }, figure, html("div", { class: "rows" }, table(["mode", "eigenvalue", ""], rows))));
  byId("eigenvalues").append(modes, html("p", { class: "note" }, run.modes.length ? "The real parts of the modes; modes.h5 has them whole." : ""));
  choice.append(...fields.map(({ name }) => html("option", {}, name)));
  choice.parentNode.hidden = fields.length < 2;
  async function show() {
    const f = choice.selectedIndex;
    const figures = await Promise.all(run.modes.flatMap((planes, i) => (values[i].imag < 0 ? [] :
      planeFigure({ name: `${fields[f].name} in mode ${i}: ${complex(values[i], 5)}` }, planes[f], [planes[f].min, planes[f].max]))));
    if (f === choice.selectedIndex) modes.replaceChildren(...figures);
  }
  choice.addEventListener("change", show);
  await show();
}

function showDispersion() {
  const found = summary.dispersion;
  byId("dispersion").hidden = !found;
  if (!found) return;
  const [k, growth, frequency] = [0, 1, 2].map((column) => run.dispersion.map((row) => row[column]));
  const kinds = {
    stable: "No wave grows", uniform: "A uniform instability", hopf: "A Hopf instability", turing: "A Turing instability",
    wave: "A wave instability", "long-wave": "A long-wave instability", "short-wave": "A short-wave instability",
  };
  const state = Object.entries(found.state).map(([name, value]) => `${name} = ${format(value, 7)}`).join(", ");
  const along = found.direction ? ` All is along (${found.direction.map((c) => format(c)).join(", ")}), where waves grow fastest.` : "";
  const band = !found.band ? "none" :
    found.band[1] === null ? `above ${format(found.band[0], 6)}` : found.band.map((end) => format(end, 6)).join(" to ");
  const unstable = { name: "unstable", x: k, y: growth.map((value) => (value > 0 ? value : NaN)) };
  const range = extent([0, ...growth.filter(Number.isFinite)]);
  byId("dispersion").append(html("p", {}, `${kinds[found.kind]} of the uniform state ${state}.${along}`),
    html("div", { class: "panels" },
      graph("Growth rate", found.band ? [{ name: "stable", x: k, y: growth }, unstable] : [{ x: k, y: growth }], { name: "k" }, { range }),
      ...(frequency.some(Boolean) ? [graph("Frequency", [{ x: k, y: frequency }], { name: "k" })] : [])),
    table(["fastest k", "wavelength", "growth", "frequency", "unstable k"],
      [[found.k === null ? "\u221e" : format(found.k, 7), format((2 * Math.PI) / (found.k ?? Infinity), 5), format(found.growth, 7),
        format(found.frequency, 7), band]]));
}

// The rows of branch.csv as objects
const points = run.diagram.rows.map((row) => Object.fromEntries(run.diagram.columns.map((name, i) => [name, row[i]])));

// What may stand on the vertical axis. A maximum tells the two halves of a pitchfork apart, unless the field changes sign.
function listMeasures() {
  const { columns } = run.diagram;
  const names = [...columns.slice(columns.indexOf("hopf_frequency") + 1), "growth", "unstable"];
  const first = fields[0].name;
  const record = family("rd_record_").map(([name]) => name).find((name) => names.includes(name));
  byId("measure").append(...names.map((name) => html("option", {}, name)));
  byId("measure").value = record ?? `${first}_${points.some((point) => point[`${first}_min`] < 0) ? "rms" : "max"}`;
}

// With a ring at the `chosen` point. A click calls `choose` with the index of the nearest frame.
function diagramFigure(chosen, choose) {
  const measure = byId("measure").value;
  const drawn = points.filter((point) => Number.isFinite(point[measure]));
  const { figure, drawing, x, y, onPointer } = frame(measure, [WIDTH - MARGIN.left - MARGIN.right, 300],
    { name: summary.continued, range: extent(drawn.map((point) => point.parameter)), pad: 0.03 },
    { range: extent(drawn.map((point) => point[measure])), pad: 0.05 });
  const place = (point) => [x.at(point.parameter), y.at(point[measure])];
  const paths = [];
  drawn.forEach((point, i) => {
    const last = drawn[i - 1];
    if (last?.branch !== point.branch) return;
    // A bifurcation does not count the eigenvalues that cross there.
    const kind = last.unstable || point.unstable ? "dashed" : "solid";
    if (paths.at(-1)?.kind !== kind || paths.at(-1).end !== last) paths.push({ kind, branch: point.branch, d: `M${place(last)}` });
    Object.assign(paths.at(-1), { end: point, d: `${paths.at(-1).d}L${place(point)}` });
  });
  drawing.append(
    ...paths.map(({ kind, branch, d }) => svg("path", { class: `line ${kind}`, style: `color: var(--line-${branch % 8})`, d })),
    ...summary.bifurcations.filter(({ point }) => drawn.includes(points[point]))
      .map(({ kind, point, parameter }) => dot(...place(points[point]), kind, `${kind} at ${format(parameter, 7)}`)));
  if (drawn.includes(points[chosen])) {
    const [cx, cy] = place(points[chosen]);
    drawing.append(svg("circle", { class: "chosen", cx, cy, r: 8 }));
  }
  let nearest = null;
  onPointer((a, b) => {
    const distance = (i) => Math.hypot(...place(points[frames[i].time]).map((pixel, k) => pixel - (k ? y.at(b) : x.at(a))));
    nearest = [...frames.keys()].filter((i) => points[frames[i].time]).reduce((best, i) => (distance(i) < distance(best) ? i : best), 0);
    const point = points[frames[nearest].time];
    return `${summary.continued} = ${format(point.parameter, 6)}: ${format(point[measure], 6)}`;
  });
  drawing.addEventListener("click", () => nearest !== null && choose(nearest));
  drawing.classList.add("diagram");
  const marks = ["fold", "branch", "hopf"].filter((kind) => summary.bifurcations.some((found) => found.kind === kind));
  figure.append(legend(["solid", "stable"], ["dashed", "unstable"], ...marks.map((kind) => [`mark ${kind}`, kind])));
  return figure;
}

function describePoint(i) {
  const { parameter, unstable } = points[i] ?? {};
  const kind = summary.bifurcations.find(({ point }) => point === i)?.kind;
  return `point ${i}: ${summary.continued} = ${format(parameter, 7)}, ${kind ?? (unstable ? `${unstable} unstable` : "stable")}`;
}

function showBifurcations() {
  const found = summary.bifurcations ?? [];
  const rows = found.map(({ kind, parameter, error, frequency, multiplicity, branch, point }) =>
    [kind, format(parameter, 8) + (error ? ` \u00b1 ${format(error, 1)}` : ""), frequency ? format(frequency, 7) : "",
      count(multiplicity), count(branch), count(point)]);
  showOrHide("bifurcations", rows, table(["kind", summary.continued, "frequency", "multiplicity", "branch", "point"], rows));
  byId("measure").hidden = !points.length;
  if (!points.length) return;
  byId("fields").querySelector("h2").textContent = "Bifurcation diagram";
  listMeasures();
}
