
// The other sections of the page.

const setting = (name) => run.settings.find(([key]) => key.toLowerCase() === name)?.[1];
const family = (prefix) => run.settings.filter(([name]) => name.toLowerCase().startsWith(prefix))
  .map(([name, value]) => [name.slice(prefix.length), value]);

function showOrHide(id, items, ...nodes) {
  byId(id).hidden = !items.length;
  byId(id).append(...nodes);
}

// The two parts of a complex field have one equation, and the same boundary conditions.
const givenFields = fields.filter(({ given }, f) => given !== fields[f - 1]?.given)
  .map((field) => ({ ...field, name: field.given }));

function equationOf({ name, equation, constraint }) {
  if (constraint) return `0 = ${constraint}`;
  const unseen = `N(t, ${fields.map((field) => field.name).join(", ")}), given as C code`;
  return `\u2202${name}/\u2202t = ${equation ?? unseen}`;
}

// A typed run that was given no name is known by its equations: as many as fit on two lines.
function showTitle() {
  const name = setting("rd_case") ?? "run";
  const typed = name === "run" && setting("rd_fields") !== undefined;
  const all = givenFields.map((field) => equationOf(field).replace(/\s+/g, " ")).join(";  ");
  const end = all.lastIndexOf(";", 130) + 1 || 130;
  const equations = all.length > 134 ? `${all.slice(0, end)} \u2026` : all;
  const title = typed ? equations : setting("rd_case") ?? summary.model;
  document.title = `${title} \u2013 rdsolve`;
  fill(byId("title"), { class: typed ? "formula" : "" }, [title]);
}

// The kinds of boundary condition, if a few words tell them.
const plainBoundaries = (() => {
  const kinds = [...new Set(fields.flatMap((field) => Object.values(field.boundaries)))];
  return kinds.length === 1 && /^\w+$/.test(kinds[0]) && kinds[0] !== "dirichlet" ? kinds[0] : null;
})();

function showHeader() {
  const domain = [run.geometry !== "cartesian" && run.geometry, run.region && "cut to a region", plainBoundaries];
  const box = axes.map(({ lo, hi }) => `[${format(lo)}, ${format(hi)}]`).join(" \u00d7 ");
  const notices = {
    failed: summary.cause,
    interrupted: `Interrupted${timeless ? "" : ` at t = ${format(summary.time, 8)}`}. ` +
      "To go on, give this folder to rdsolve -rd_resume.",
  };
  const effort = timeless ? {
    ...(points.length && { branches: count(summary.branches.length), points: count(points.length) }),
    iterations: count(summary.iterations),
    "linear iterations": count(summary.linear_iterations),
  } : {
    [summary.stopped ? "stopped at" : "time reached"]: format(summary.time, 7),
    steps: count(summary.steps),
    "rejected steps": count(summary.rejected_steps),
    "iterations a step": format(summary.iterations / summary.steps, 3),
  };
  const figures = {
    ...effort,
    solving: `${format(summary.solve_seconds, 3)} s`,
    ...(!timeless && { "of that, spectrum": `${format(summary.spectrum_seconds, 2)} s` }),
    ...(summary.energy !== null && { energy: format(summary.energy, 7) }),
  };
  const values = Object.entries(summary.values).map(([name, value]) => [name, format(value, 7)]);
  byId("problem").textContent =
    `${summary.model === "typed" ? "Typed equations" : summary.model} on ${box} with ${axes.map((a) => a.points).join(" \u00d7 ")} points` +
    `${domain.filter(Boolean).map((part) => `, ${part}`).join("")}; solved by ${summary.solver} ` +
    `on ${summary.ranks} rank${summary.ranks > 1 ? "s" : ""}`;
  fill(byId("status"), { class: summary.status }, [summary.status]);
  fill(byId("notice"), { class: summary.status }, [notices[summary.status] ?? ""]).hidden = !notices[summary.status];
  for (const [term, value] of [...Object.entries(figures), ...values]) {
    byId("figures").append(html("div", {}, html("dt", {}, term), html("dd", {}, value)));
  }
  byId("footer").textContent = `Written by rdsolve ${run.version}. The data are in the files beside this page.`;
}

function boundaryTable() {
  const condition = (text) => (text === "dirichlet" ? "value = 0" : text);
  const rows = new Map(); // fields with the same conditions share one
  for (const { name, boundaries } of givenFields) {
    const key = JSON.stringify(Object.values(boundaries).map(condition));
    rows.set(key, [...(rows.get(key) ?? []), name]);
  }
  const place = (boundary, w) => (boundary === "region" ? "the region's boundary" :
    `${boundary[0]} = ${format(w % 2 ? axes[w >> 1].hi : axes[w >> 1].lo)}`);
  return table(["at the boundaries", ...Object.keys(fields[0].boundaries).map(place)],
    [...rows].map(([key, names]) => [names.join(", "), ...JSON.parse(key)]));
}

function showEquation() {
  const lines = givenFields.map((field) => equationOf(field) + (field.constraint ? `   (for ${field.name})` : ""));
  for (const name of setting("rd_scalars")?.match(/[^, ]+/g) ?? []) {
    const [equation, constraint] = ["equation", "constraint"].map((kind) => setting(`rd_${kind}_${name.toLowerCase()}`));
    lines.push(constraint ? `0 = ${constraint}   (for ${name})` : `d${name}/dt = ${equation}`);
  }
  for (const { name } of givenFields) {
    const [lower, upper] = ["lower", "upper"].map((side) => setting(`rd_${side}_${name.toLowerCase()}`));
    if (lower || upper) lines.push([lower, name, upper].filter(Boolean).join(" ≤ "));
  }
  for (const simplex of (setting("rd_simplex") ?? "").split(";").filter((names) => names.trim())) {
    lines.push(`${simplex.trim().split(/[, ]+/).join(" + ")} = 1, and each ≥ 0`);
  }
  if (run.energy) lines.push(`energy = \u222b ${run.energy}`);
  if (run.region) lines.push(`where ${run.region}`);
  if (setting("rd_stop")) lines.push(`until ${setting("rd_stop")}`);
  lines.push(...family("rd_record_").map((pair) => pair.join(" = ")));
  // The named formulas that these and the boundaries use, directly or not. A set's loop also visits what is added in it.
  const words = (text) => text.toLowerCase().match(/[\p{L}\d_]+/gu) ?? [];
  const named = new Map(family("rd_let_").map(([name, value]) => [name.toLowerCase(), `${name} = ${value}`]));
  const atBoundaries = [...family("rd_wall_"), ...family("rd_boundary_")].map(([, value]) => value);
  const used = new Set([...lines, ...atBoundaries].flatMap(words));
  for (const word of used) words(named.get(word) ?? "").forEach((other) => used.add(other));
  const file = (path) => path.split("/").at(-1);
  const notes = [
    ...[...used].flatMap((word) => named.get(word) ?? []),
    family("rd_param_").map((pair) => pair.join(" = ")).join(",  "),
    ...family("rd_data_").map(([name, path]) => `${name} is the array in ${file(path)}`),
    ...family("rd_table_").map(([name, path]) => `${name}(\u00b7) is the table in ${file(path)}`),
    ...(run.geometry === "cartesian" ? [] : ["x is the radius"]),
  ];
  byId("equations").append(...lines.map((line) => html("p", { class: "formula" }, line)));
  byId("equation").append(
    ...notes.map((line) => html("p", { class: "formula note" }, line)), ...(plainBoundaries ? [] : [boundaryTable()]));
}

function showWarnings() {
  showOrHide("warnings", summary.warnings, html("ul", {}, ...summary.warnings.map((text) => html("li", {}, text))));
}

function showTrust() {
  const estimate = (value) => (value === null ? "not known" : format(value, 2));
  const rows = Object.entries(summary.error ?? {}).map(([name, { time, grid }]) => {
    const { min, max, rms } = summary.fields[name] ?? { rms: Math.abs(summary.values[name] ?? summary.time) };
    return [name === "t" ? "time of the stop" : name, estimate(time), estimate(grid), format(max - min, 3), format(rms, 3)];
  });
  const advice = run.advice.split("\n").filter(Boolean);
  const lines = [];
  if (summary.target_error) {
    lines.push(`It ran on ${summary.points.join(" × ")} points, with ` +
      (summary.laplacian === "spectral" ? "the spectral Laplacian" : "differences") +
      (summary.accuracy ? ` and an accuracy of ${format(summary.accuracy, 2)}` : "") +
      `, for a target of ${format(summary.target_error, 2)}.`);
  }
  for (const [axis, formula] of Object.entries(summary.spacing ?? {}))
    lines.push(`The cells along ${axis} are not equal: their widths go as ${formula}.`);
  if (typeof summary.relative_error === "number")
    lines.push(`The estimated error is ${format(summary.relative_error, 2)} of the fields' scales, at the worst snapshot.`);
  showOrHide("trust", [...rows, ...advice],
    ...lines.map((line) => html("p", {}, line)),
    ...(rows.length ? [
      table(["field", "error from the steps", "error from the grid", "its range", "its rms"], rows),
      html("p", { class: "note" }, "Estimates of the last state's RMS error, in each field's own units, from passes " +
        "with other steps and on other grids."),
    ] : []),
    ...advice.map((line) => html("p", {}, line)));
}

function showMethods() {
  const rows = summary.methods.map(({ solver, preconditioner, steps }) =>
    [solver, preconditioner ?? "PETSc's, or none", count(steps)]);
  showOrHide("methods", rows, table(["solver", "preconditioner", "steps"], rows));
}

const point = (at) => `(${at.map((x) => format(x)).join(", ")})`;
const spansDecades = (values) => extent(values).reduce((lo, hi) => lo > 0 && hi > 30 * lo);

// The series of history.csv as lines. Row 0 is no step, and has no size or iterations.
function lines(pattern, name = () => "", from = 0) {
  return run.series.filter((series) => pattern.test(series.name) && !Object.hasOwn(summary.values, series.name))
    .map((series, i) => ({ name: name(i), x: series.time.slice(from), y: series.value.slice(from) }));
}

// The range of a record. One that starts from a singularity, as the flux after a quench does, would show as a spike and
// a flat line; it then leaves the plot during the first thousandth of the time.
function settledRange(x, y) {
  const all = extent(y.filter(Number.isFinite));
  const [lo, hi] = extent(y.filter((value, i) => Number.isFinite(value) && x[i] - x[0] > (summary.time - x[0]) / 1000));
  const spike = all[1] - all[0] > 5 * (hi - lo) && hi - lo > 0.1 * Math.max(-lo, hi);
  return spike && !byId("log-time").checked ? [lo, hi] : all;
}

function showHistory() {
  const time = { name: "t", log: byId("log-time").checked };
  const means = lines(/_mean$/, (f) => fields[f].name).filter((_, f) => shownFields().includes(f));
  const probes = lines(/_probe\d+$/, (p) => `${summary.probes[p].field} at ${point(summary.probes[p].at)}`)
    .filter((_, p) => shownFields().includes(p % fields.length));
  const allProbes = (summary.probes.length / fields.length) * means.length;
  const sizes = lines(/^dt$/, undefined, 1);
  // A mean that is kept varies by round-off of the field, which may be far more than the mean itself.
  const [lo, hi] = extent(means.flatMap((line) => line.y));
  const noise = 1e-9 * Math.max(...means.map(({ name }) => summary.fields[name].rms));
  const records = run.series.filter(({ name }) => Object.hasOwn(summary.values, name))
    .map(({ name, time: x, value: y }) => [name, [{ x, y }], { range: settledRange(x, y) }]);
  const plots = [
    ...records,
    ["Energy", lines(/^energy$/).filter(({ y }) => y.some(Number.isFinite))],
    ["Means", means, hi - lo < noise ? { range: [lo - 1e7 * noise, hi + 1e7 * noise] } : {}],
    [probes.length < allProbes ? `The first ${probes.length} probes` : "Probes", probes],
    ["Step size", sizes, { log: spansDecades(sizes.flatMap((line) => line.y)) }],
    ["Iterations a step", lines(/^iterations$/, undefined, 1), { whole: true }],
  ];
  byId("plots").replaceChildren(...plots.filter(([, data]) => data.length).map(([title, data, y]) =>
    graph(title, data, time, y)));
}

function showProbes() {
  const shown = 12;
  const times = (all) =>
    all.slice(0, shown).map((t) => format(t, 7)).join(", ") + (all.length > shown ? ", \u2026" : "");
  showOrHide("probes", summary.probes, table(["field", "at", "times"],
    summary.probes.map(({ field, at, crossings }) => [field, point(at), times(crossings) || "none"])));
}

function showSolves() {
  const { traces } = run;
  const tuned = traces.some((trace) => trace.tuning.some(Boolean));
  const symbols = ["\u03c3 least", "\u03c3 greatest", "\u03ba", "\u03c4 for U", "\u03c4 for P", "\u03b8", "\u03c9"];
  const rows = traces.map(({ step, time, iteration, tuning: [least, greatest, ...sizes] }) => {
    const tuning = [least || null, greatest || null, greatest / least, ...sizes].map((value) => format(value, 3));
    return [count(step), format(time, 6), count(iteration.at(-1)), ...(tuned ? tuning : [])];
  });
  const decay = traces.map((trace) => ({ name: `step ${count(trace.step)}`, x: trace.iteration, y: trace.residual }));
  const meaning =
    "\u03c3 are the square roots of the ends of the spectrum of J\u1d40G\u207b\u00b9J as estimated, and \u03ba " +
    "is their ratio. \u03c4 are PDHG's step sizes, \u03b8 its damping and \u03c9 its extrapolation.";
  showOrHide("solves", traces,
    html("div", { class: "panels" }, graph("Residual", decay, { name: "iteration", whole: true }, { log: true })),
    table(["step", "t", "iterations", ...(tuned ? symbols : [])], rows),
    html("p", { class: "note" }, tuned ? meaning : ""));
}

function showComparison() {
  const headings =
    ["solver", "status", "steps", "iterations", "linear iterations", "seconds", "difference from the first"];
  const rows = run.comparison.map(({ solver, status, cost: [steps, iterations, linear, seconds], difference }) =>
    [solver, status, count(steps), count(iterations), count(linear), format(seconds, 3), format(difference, 2)]);
  const finished = run.comparison.filter((row) => row.status === "finished");
  const bars = (title, k) => barChart(title, finished.map(({ solver, cost }) => [solver, cost[k]]));
  showOrHide("comparison", rows, table(headings, rows),
    html("div", { class: "panels" }, ...(finished.length ? [bars("Seconds", 3), bars("Iterations", 1)] : [])),
    html("p", { class: "note" }, `The rest of this page is the run by ${summary.solver}.`));
}

listGroups();
showTitle();
showHeader();
showWarnings();
showTrust();
showEquation();
byId("log-time").checked =
    lines(/^dt$/).some(({ x }) => x[0] === 0 && x.length > 50 && x[Math.floor(0.6 * x.length)] < summary.time / 20);
byId("log-time").addEventListener("change", showHistory);
byId("group").addEventListener("change", showHistory);
showHistory();
byId("history").hidden = timeless;
showFit();
showDerivatives();
showDispersion();
showBifurcations();
showEigenvalues();
showProbes();
showSolves();
showMethods();
showComparison();
byId("settings").append(table(["option", "value"], run.settings.map(([name, value]) => [`-${name}`, value])));
showFields();
