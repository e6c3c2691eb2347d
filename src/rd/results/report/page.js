
// The sections of the page, from the data that report.c puts in it.

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("data").textContent);
const { summary, axes, fields, frames } = run;
const colours = Uint8Array.from(atob(run.colours), (character) => character.charCodeAt(0));
const axis = (a) => ({ name: "xyz"[a], range: [axes[a].lo, axes[a].hi] });
const setting = (name) => run.settings.find(([key]) => key.toLowerCase() === name)?.[1];

function showOrHide(id, items, ...nodes) {
  byId(id).hidden = !items.length;
  byId(id).append(...nodes);
}

function showHeader() {
  const name = setting("rd_case") ?? summary.model ?? "run";
  const walls = [...new Set(fields.flatMap((field) => field.walls))].join(" and ");
  const box = axes.map(({ lo, hi }) => `[${format(lo)}, ${format(hi)}]`).join(" \u00d7 ");
  const notices = {
    failed: summary.cause,
    interrupted: `Interrupted at t = ${format(summary.time, 8)}. To go on, give this folder to rdsolve -rd_resume.`,
  };
  const figures = {
    "time reached": format(summary.time, 7),
    steps: count(summary.steps),
    "rejected steps": count(summary.rejected_steps),
    "iterations a step": format(summary.iterations / summary.steps, 3),
    solving: `${format(summary.solve_seconds, 3)} s`,
    "of that, spectrum": `${format(summary.spectrum_seconds, 2)} s`,
    ...(summary.energy !== null && { energy: format(summary.energy, 7) }),
  };
  document.title = `${name} \u2013 rdsolve`;
  byId("title").textContent = name;
  byId("problem").textContent =
    `${summary.model} on ${box} with ${axes.map((a) => a.points).join(" \u00d7 ")} points, ` +
    `${walls}; solved by ${summary.solver} on ${summary.ranks} rank${summary.ranks > 1 ? "s" : ""}`;
  fill(byId("status"), { class: summary.status }, [summary.status]);
  fill(byId("notice"), { class: summary.status }, [notices[summary.status] ?? ""]).hidden = !notices[summary.status];
  for (const [term, value] of Object.entries(figures)) {
    byId("figures").append(html("div", {}, html("dt", {}, term), html("dd", {}, value)));
  }
  byId("footer").textContent = `Written by rdsolve ${run.version}. The data are in the files beside this page.`;
}

function showEquation() {
  const family = (prefix) => run.settings.filter(([name]) => name.toLowerCase().startsWith(prefix))
    .map(([name, value]) => `${name.slice(prefix.length)} = ${value}`);
  const unseen = `N(t, ${fields.map((field) => field.name).join(", ")}), given as C code`;
  const lines = fields.map(({ name, equation }) => `\u2202${name}/\u2202t = ${equation ?? unseen}`);
  if (run.energy) lines.push(`energy = \u222b ${run.energy}`);
  // The named formulas that the equations use, directly or not. A set's loop also visits what is added in it.
  const words = (text) => text.toLowerCase().match(/\w+/g) ?? [];
  const named = new Map(family("rd_let_").map((line) => [words(line)[0], line]));
  const used = new Set(lines.flatMap(words));
  for (const word of used) words(named.get(word) ?? "").forEach((other) => used.add(other));
  const notes = [...[...used].flatMap((word) => named.get(word) ?? []), family("rd_param_").join(",  ")];
  byId("equation").append(
    ...lines.map((line) => html("p", { class: "formula" }, line)),
    ...notes.map((line) => html("p", { class: "formula note" }, line)));
}

async function fieldFigure(f, index) {
  const plane = frames[index].planes[f];
  const planes = byId("one-scale").checked ? frames.map((other) => other.planes[f]) : [plane];
  const range = extent(planes.flatMap(({ min, max }) => [min, max]));
  if (plane.values) {
    const x = plane.values.map((_, i) => axes[0].first + i * axes[0].stride * axes[0].spacing);
    return graph(fields[f].name, [{ x, y: plane.values }], axis(0), { range });
  }
  await decode(plane);
  const aspect = (axes[1].hi - axes[1].lo) / (axes[0].hi - axes[0].lo);
  return colourPlot(fields[f].name, plane, range, colours, axis(0), axis(1), aspect);
}

async function spacetimeFigure({ name, spacetime }) {
  await decode(spacetime);
  return colourPlot(`${name} in space and time`, spacetime, [spacetime.min, spacetime.max], colours, axis(0),
    { name: "t", range: [frames[0].time, summary.time] }, 0.56);
}

function frameNote() {
  const notes = [];
  if (axes[2]) notes.push(`The plane z = ${format(axes[2].first + Math.floor(axes[2].points / 2) * axes[2].spacing)}.`);
  if (frames.length < run.snapshots) notes.push(`${frames.length} of the ${count(run.snapshots)} snapshots are shown.`);
  if (axes.slice(0, 2).some((a) => a.stride > 1))
    notes.push("The grid is thinned here; the snapshots have every point.");
  return notes.join(" ");
}

async function showFields() {
  const [slider, play] = [byId("slider"), byId("play")];
  const statistics = fields.map(({ name }) =>
    [name, ...Object.values(summary.fields[name]).map((value) => format(value, 7))]);
  showOrHide("fields", frames, table([`at t = ${format(summary.time, 7)}`, "mean", "rms", "min", "max"], statistics));
  if (!frames.length) return;
  const spacetimes = await Promise.all(fields.filter((field) => field.spacetime).map(spacetimeFigure));
  let timer = null;

  async function show() {
    const index = slider.valueAsNumber;
    const figures = await Promise.all(fields.map((_, f) => fieldFigure(f, index)));
    if (index !== slider.valueAsNumber) return;
    byId("frames").replaceChildren(...figures.flatMap((figure, f) => [figure, spacetimes[f] ?? []].flat()));
    byId("clock").textContent = `t = ${format(frames[index].time, 7)}`;
  }
  function pause() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }
  function advance() {
    slider.value = (slider.valueAsNumber + 1) % frames.length;
    if (slider.valueAsNumber === frames.length - 1) pause();
    show();
  }

  slider.max = frames.length - 1;
  slider.value = slider.max;
  slider.addEventListener("input", show);
  byId("one-scale").addEventListener("change", show);
  play.addEventListener("click", () => {
    if (timer) return pause();
    timer = setInterval(advance, Math.max(100, Math.min(600, 6000 / frames.length)));
    play.textContent = "Pause";
    advance();
  });
  byId("frame-note").textContent = frameNote();
  await show();
}

const point = (at) => `(${at.map((x) => format(x)).join(", ")})`;
const spansDecades = (values) => extent(values).reduce((lo, hi) => lo > 0 && hi > 30 * lo);

// The series of history.csv as lines. Row 0 is no step, and has no size or iterations.
function lines(pattern, name = () => "", from = 0) {
  return run.series.filter((series) => pattern.test(series.name))
    .map((series, i) => ({ name: name(i), x: series.time.slice(from), y: series.value.slice(from) }));
}

function showHistory() {
  const time = { name: "t", log: byId("log-time").checked };
  const means = lines(/_mean$/, (f) => fields[f].name);
  const probes = lines(/_probe\d+$/, (p) => `${summary.probes[p].field} at ${point(summary.probes[p].at)}`);
  const sizes = lines(/^dt$/, undefined, 1);
  // A mean that is kept varies by round-off of the field, which may be far more than the mean itself.
  const [lo, hi] = extent(means.flatMap((line) => line.y));
  const noise = 1e-9 * Math.max(...fields.map(({ name }) => summary.fields[name].rms));
  const plots = [
    ["Energy", lines(/^energy$/)],
    ["Means", means, hi - lo < noise ? { range: [lo - 1e7 * noise, hi + 1e7 * noise] } : {}],
    [probes.length < summary.probes.length ? `The first ${probes.length} probes` : "Probes", probes],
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
  showOrHide("comparison", rows, table(headings, rows));
}

showHeader();
showEquation();
byId("log-time").checked =
    lines(/^dt$/).some(({ x }) => x.length > 50 && x[Math.floor(0.6 * x.length)] < summary.time / 20);
byId("log-time").addEventListener("change", showHistory);
showHistory();
showProbes();
showSolves();
showComparison();
byId("settings").append(table(["option", "value"], run.settings.map(([name, value]) => [`-${name}`, value])));
showFields();
