"use strict";
// Tables, graphs and colour plots. Text from a run only ever enters the page as text nodes.

const WIDTH = 540;
const MARGIN = { left: 66, right: 18, top: 18, bottom: 40 };

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function format(value, digits = 4) {
  if (!Number.isFinite(value)) return "\u2013";
  const rounded = Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return (plain ? String(rounded) : rounded.toExponential().replace("e+", "e")).replaceAll("-", "\u2212");
}

function count(value) {
  return Number.isFinite(value) ? value.toLocaleString("en-US") : format(value);
}

function table(headings, rows) {
  const row = (tag) => (cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  return html("div", { class: "table" }, html("table", {}, row("th")(headings), ...rows.map(row("td"))));
}

function extent(values) {
  return values.reduce(([lo, hi], value) => [Math.min(lo, value), Math.max(hi, value)], [Infinity, -Infinity]);
}

// A range that is empty, or is only round-off, is opened up so that it shows as a constant.
function widened([lo, hi]) {
  if (!(lo <= hi)) return [0, 1];
  const size = Math.max(Math.abs(lo), Math.abs(hi));
  if (hi - lo > 1e-8 * size) return [lo, hi];
  return [lo - (size || 1) / 10, hi + (size || 1) / 10];
}

function roundTicks(lo, hi, most, least = 0) {
  const decade = 10 ** Math.floor(Math.log10((hi - lo) / most));
  const step = Math.max(least, decade * ([1, 2, 5].find((factor) => (hi - lo) / (factor * decade) <= most) ?? 10));
  const first = Math.ceil(lo / step - 1e-9);
  const length = Math.min(most + 1, Math.floor(hi / step + 1e-9) - first + 1);
  return Array.from({ length }, (_, i) => (first + i) * step);
}

// Maps a range of values to the pixels from `start` to `end`.
function scale(range, start, end, { log = false, pad = 0, whole = false } = {}) {
  const forth = log ? Math.log10 : (value) => value;
  const back = log ? (value) => 10 ** value : (value) => value;
  const [low, high] = widened(range.map(forth));
  const [lo, hi] = [low - pad * (high - low), high + pad * (high - low)];
  const most = Math.max(2, Math.round(Math.abs(end - start) / (end > start ? 62 : 36)));
  let ticks = roundTicks(lo, hi, most, log || whole ? 1 : 0).map(back);
  if (log && ticks.length < 2) ticks = roundTicks(back(lo), back(hi), most);
  return {
    ticks,
    at: (value) => start + ((forth(value) - lo) / (hi - lo)) * (end - start),
    value: (pixel) => back(lo + ((pixel - start) / (end - start)) * (hi - lo)),
  };
}

function label(x, y, anchor, text) {
  return svg("text", { x, y, "text-anchor": anchor }, text);
}

// Ticks that differ only in late digits are told from the first, which is written once above them.
function tickLabels(y, x, anchor) {
  const long = y.ticks.some((tick) => format(tick, 10).length > 8);
  const base = long ? y.ticks[0] : 0;
  const labels = y.ticks.map((tick) => label(x, y.at(tick) + 4, anchor, format(tick - base, long ? 3 : 10)));
  const [corner, side] = anchor === "end" ? [4, "start"] : [WIDTH, "end"];
  if (long) labels.push(label(corner, 11, side, `${format(base, 10)} +`));
  return labels;
}

// An empty figure with a box of the given size in pixels, its axes, and a readout under the pointer.
function frame(title, [width, height], xAxis, yAxis) {
  const { left, top } = MARGIN;
  const [right, bottom] = [left + width, top + height];
  const x = scale(xAxis.range, left, right, xAxis);
  const y = scale(yAxis.range, bottom, top, yAxis);
  const readout = html("output");
  const drawing = svg("svg", { viewBox: `0 0 ${WIDTH} ${bottom + MARGIN.bottom}`, role: "img", "aria-label": title },
    ...x.ticks.map((tick) => svg("path", { class: "rule", d: `M${x.at(tick)},${top}V${bottom + 5}` })),
    ...y.ticks.map((tick) => svg("path", { class: "rule", d: `M${left - 5},${y.at(tick)}H${right}` })),
    ...x.ticks.map((tick) => label(x.at(tick), bottom + 18, "middle", format(tick, 8))),
    ...tickLabels(y, left - 8, "end"),
    label((left + right) / 2, bottom + 35, "middle", xAxis.name),
    label(8, (top + bottom) / 2 + 4, "middle", yAxis.name ?? ""),
    svg("rect", { class: "box", x: left, y: top, width, height }));
  const figure = html("figure", {}, html("figcaption", {}, html("span", {}, title), readout), drawing);
  const onPointer = (describe) => drawing.addEventListener("pointermove", (event) => {
    const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(drawing.getScreenCTM().inverse());
    const [across, down] = [(point.x - left) / width, (point.y - top) / height];
    const inside = across >= 0 && across < 1 && down >= 0 && down < 1;
    readout.textContent = inside ? describe(x.value(point.x), y.value(point.y), across, down) : "";
  });
  drawing.addEventListener("pointerleave", () => readout.replaceChildren());
  return { figure, drawing, x, y, onPointer };
}

// Lines are {name, x: [...], y: [...]}, and break where they have no value.
// An axis is {name, log, whole, rough, range}; the range is by default that of the data.
function graph(title, lines, xAxis, yAxis = {}) {
  const fits = (value, axis) => Number.isFinite(value) && (!axis.log || value > 0);
  const shown = lines.map(({ x, y }) =>
    x.map((at, i) => [at, y[i], i]).filter(([a, b]) => fits(a, xAxis) && fits(b, yAxis)));
  const range = (k) => extent(shown.flat().map((point) => point[k]));
  const { figure, drawing, x, y, onPointer } = frame(title, [WIDTH - MARGIN.left - MARGIN.right, 210],
    { range: range(0), ...xAxis }, { range: range(1), pad: 0.05, ...yAxis });
  const style = (i) => `color: var(--line-${i % 8})`;
  const box = { x: 0, y: MARGIN.top, width: WIDTH, height: 210 }; // which cuts off what is out of range
  const within = drawing.appendChild(svg("svg", { ...box, viewBox: Object.values(box).join(" ") }));
  shown.forEach((points, i) => {
    const d = points.map(([a, b, k], j) =>
      `${!j ? "M" : k === points[j - 1][2] + 1 ? "L" : "h0M"}${x.at(a).toFixed(1)},${y.at(b).toFixed(1)}`).join("");
    if (d) within.append(svg("path", { class: "line", style: style(i), d: `${d}h0` }));
  });
  if (lines.some((line) => line.name)) {
    figure.append(html("div", { class: "legend" },
      ...lines.map((line, i) => html("span", { style: style(i) }, line.name))));
  }
  onPointer((a, b) => {
    const distance = ([c, d]) => Math.hypot(x.at(c) - x.at(a), y.at(d) - y.at(b));
    const nearest = shown.flat().reduce((best, point) =>
      (distance(point) < distance(best) ? point : best), [Infinity, 0]);
    const value = yAxis.rough ? `about ${format(nearest[1], 3)}` : format(nearest[1], 8);
    return `${xAxis.name} = ${format(nearest[0], 6)}: ${value}`;
  });
  return figure;
}

// Bars of [name, value] from 0.
function barChart(title, bars) {
  const [left, room, pitch] = [110, WIDTH - 180, 26];
  const most = Math.max(...bars.map(([, value]) => value)) || 1;
  const parts = bars.flatMap(([name, value], i) => {
    const [y, width] = [6 + i * pitch, Math.max(1, (room * value) / most)];
    return [
      label(left - 8, y + 13, "end", name),
      svg("rect", { class: "cost", x: left, y, width, height: 18 }),
      label(left + width + 6, y + 13, "start", Number.isInteger(value) ? count(value) : format(value, 3)),
    ];
  });
  return html("figure", {}, html("figcaption", {}, html("span", {}, title)),
    svg("svg", { viewBox: `0 0 ${WIDTH} ${6 + bars.length * pitch}`, role: "img", "aria-label": title }, ...parts));
}

// In a plane with blanks, the last level stands for them.
function valueOf({ min, max, blanks }, level) {
  return blanks && level === 255 ? NaN : min + (level / 255) * (max - min);
}

// Gives a plane {png, min, max} the levels of its picture, from the top row down.
async function decode(plane) {
  if (plane.levels) return;
  const image = new Image();
  await new Promise((onload, onerror) =>
    Object.assign(image, { onload, onerror, src: `data:image/png;base64,${plane.png}` }));
  const { width, height } = image;
  const context = html("canvas", { width, height }).getContext("2d");
  context.drawImage(image, 0, 0);
  const levels = context.getImageData(0, 0, width, height).data.filter((_, i) => i % 4 === 0);
  Object.assign(plane, { width, height, levels });
}

// `colourOf` gives the place in the colour map of each level, or NaN for a blank.
function picture({ width, height, levels }, colours, colourOf) {
  const canvas = html("canvas", { width, height });
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const opacity = (level) => (Number.isNaN(colourOf(level)) ? 0 : 255);
  const palette = new Uint32Array(Uint8Array.from({ length: 1024 },
    (_, i) => (i % 4 === 3 ? opacity(i >> 2) : colours[3 * colourOf(i >> 2) + (i % 4)])).buffer);
  levels.forEach((level, i) => (pixels[i] = palette[level]));
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas.toDataURL();
}

// A decoded plane with axes and a colour bar over `range`. `aspect` is its height over its width.
function colourPlot(title, plane, range, colours, xAxis, yAxis, aspect) {
  const room = WIDTH - MARGIN.left - 96;
  const [width, height] = [Math.max(24, room * Math.min(1, 1 / aspect)), Math.max(24, room * Math.min(1, aspect))];
  const { figure, drawing, onPointer } = frame(title, [width, height], xAxis, yAxis);
  const [lo, hi] = widened(range);
  const colourOf = (level) =>
    Math.max(0, Math.min(255, Math.round((255 * (valueOf(plane, level) - lo)) / (hi - lo))));
  const place = { y: MARGIN.top, height, preserveAspectRatio: "none" };
  const ramp = { width: 1, height: 256, levels: Uint8Array.from({ length: 256 }, (_, i) => 255 - i) };
  const bar = MARGIN.left + width + 14;
  drawing.append(
    svg("image", { ...place, class: "cells", x: MARGIN.left, width, href: picture(plane, colours, colourOf) }),
    svg("image", { ...place, class: "bar", x: bar, width: 14, href: picture(ramp, colours, (level) => level) }),
    ...tickLabels(scale([lo, hi], MARGIN.top + height, MARGIN.top), bar + 19, "start"));
  onPointer((a, b, across, down) => {
    const level = plane.levels[Math.floor(down * plane.height) * plane.width + Math.floor(across * plane.width)];
    const value = Number.isNaN(valueOf(plane, level)) ? "outside" : `about ${format(valueOf(plane, level), 3)}`;
    return `${xAxis.name} = ${format(a, 3)}, ${yAxis.name} = ${format(b, 3)}: ${value}`;
  });
  return figure;
}
