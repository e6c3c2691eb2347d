
// The run, from the data that report.c puts in the page, and the player of its fields.

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("data").textContent);
const { summary, axes, fields, pictures, frames } = run;
const colours = Uint8Array.from(atob(run.colours), (character) => character.charCodeAt(0));
const [rising, diverging, cyclic] = [0, 1, 2].map((map) => colours.subarray(768 * map));
const axis = (a) => ({ name: "xyz"[a], range: [axes[a].lo, axes[a].hi] });

// Many fields are shown a group at a time.
const GROUP = pictures.length > 8 ? 6 : 8;
const shownFields = () => [...pictures.keys()].filter((f) => Math.floor(f / GROUP) === byId("group").selectedIndex);

function listGroups() {
  for (let first = 0; first < pictures.length; first += GROUP) {
    const [a, b] = [pictures[first], pictures[Math.min(first + GROUP, pictures.length) - 1]];
    byId("group").append(html("option", {}, a === b ? a.name : `${a.name} to ${b.name}`));
  }
  byId("group").hidden = pictures.length <= GROUP;
}

// The range and the colours of a picture. A field that takes both signs, beyond a slight undershoot, has 0 in the middle.
function scaleOf(picture, [lo, hi]) {
  if (picture.cyclic) return [[lo, hi], cyclic];
  const size = Math.max(-lo, hi);
  return Math.min(-lo, hi) > 0.1 * size ? [[-size, size], diverging] : [[lo, hi], rising];
}

function fieldFigure(f, index) {
  const plane = frames[index].planes[f];
  const planes = byId("one-scale").checked ? frames.map((other) => other.planes[f]) : [plane];
  return planeFigure(pictures[f], plane, extent(planes.flatMap(({ min, max }) => [min, max])));
}

async function planeFigure(picture, plane, range) {
  if (plane.png) await decode(plane);
  if (axes.length === 1) {
    const y = plane.values ?? Array.from(plane.levels, (level) => valueOf(plane, level));
    const { lo, hi, first, spacing, stretched } = axes[0];
    // A picture of a stretched axis has been drawn to scale.
    const at = (i) => (stretched ? lo + ((i + 0.5) * (hi - lo)) / y.length : first + i * plane.stride * spacing);
    const x = (plane.values && stretched) || y.map((_, i) => at(i));
    return graph(picture.name, [{ x, y }], axis(0), { range, rough: !plane.values });
  }
  const aspect = (axes[1].hi - axes[1].lo) / (axes[0].hi - axes[0].lo);
  return colourPlot(picture.name, plane, ...scaleOf(picture, range), axis(0), axis(1), aspect);
}

async function spacetimeFigure(picture) {
  const { name, spacetime } = picture;
  if (!spacetime || timeless) return [];
  await decode(spacetime);
  return colourPlot(`${name} in space and time`, spacetime, ...scaleOf(picture, [spacetime.min, spacetime.max]),
    axis(0), { name: "t", range: [frames[0].time, summary.time] }, 0.56);
}

function frameNote() {
  const notes = [];
  const snapshots = frames.filter((frame) => "snapshot" in frame).length;
  if (points.length) notes.push("Click on the diagram to see the state there.");
  if (axes[2]) notes.push(`The plane z = ${format(axes[2].middle)}.`);
  if (snapshots < run.snapshots) notes.push(`${snapshots} of the ${count(run.snapshots)} snapshots are shown.`);
  if (axes.some((a) => a.stretched)) notes.push("The cells are stretched, and drawn to scale; the thinnest may not show.");
  if (axes.some((a) => a.thinned)) notes.push("The grid is thinned here; the snapshots have every point.");
  if (snapshots < frames.length) {
    notes.push("The frames between snapshots are only in this page; -rd_output_interval saves more as files.");
  }
  return notes.join(" ");
}

function showStatistics() {
  const rows = shownFields().map((f) => Object.keys(summary.fields)[f]).map((name) =>
    [name, ...Object.values(summary.fields[name]).map((value) => format(value, 7))]);
  byId("statistics").replaceChildren(table([timeless ? "last state" : `at t = ${format(summary.time, 7)}`, "mean", "rms", "min", "max"], rows));
}

async function showFields() {
  const [slider, play, group] = [byId("slider"), byId("play"), byId("group")];
  byId("fields").hidden = !frames.length;
  if (!frames.length) return;
  const spacetimes = [];
  let timer = null;

  async function show() {
    const [index, chosen] = [slider.valueAsNumber, group.selectedIndex];
    const figures = await Promise.all(shownFields().flatMap((f) =>
      [fieldFigure(f, index), (spacetimes[f] ??= spacetimeFigure(pictures[f]))]));
    if (index !== slider.valueAsNumber || chosen !== group.selectedIndex) return;
    const { time } = frames[index];
    byId("frames").replaceChildren(...(points.length ? [diagramFigure(time, choose)] : []), ...figures.flat());
    byId("clock").textContent = points.length ? describePoint(time) : timeless ? "steady" : `t = ${format(time, 7)}`;
  }
  function choose(index) {
    slider.value = index;
    show();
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
  byId("measure").addEventListener("change", show);
  group.addEventListener("change", show);
  group.addEventListener("change", showStatistics);
  play.addEventListener("click", () => {
    if (timer) return pause();
    timer = setInterval(advance, Math.max(100, Math.min(600, 6000 / frames.length)));
    play.textContent = "Pause";
    advance();
  });
  byId("frame-note").textContent = frameNote();
  showStatistics();
  await show();
}
