
// A fit against its measurements, and the derivatives that are numbers.

// Dots with their error bars, over a line of the model.
function measuredFigure(title, { time, error }, values, line) {
  const bar = (i) => error?.[i] ?? 0;
  const heights = [...values.flatMap((value, i) => [value - bar(i), value + bar(i)]), ...line.value];
  const { figure, drawing, x, y } = frame(title, [WIDTH - MARGIN.left - MARGIN.right, 210],
    { name: "t", range: extent([...time, ...line.time]), pad: 0.03 }, { range: extent(heights.filter(Number.isFinite)), pad: 0.05 });
  const points = line.time.flatMap((t, i) => (Number.isFinite(line.value[i]) ? `${x.at(t)},${y.at(line.value[i])}` : []));
  const bars = values.map((value, i) => `M${x.at(time[i])},${y.at(value - bar(i))}V${y.at(value + bar(i))}`);
  drawing.append(svg("path", { class: "zero", d: bars.join("") }),
    ...values.map((value, i) => dot(x.at(time[i]), y.at(value), "stable", `t = ${format(time[i], 6)}: ${format(value, 7)}`)),
    svg("path", { class: "line", style: "color: var(--line-1)", d: `M${points.join("L")}` }));
  return figure;
}

function showFit() {
  byId("fit").hidden = !summary.fit;
  if (!summary.fit) return;
  const { converged, measurements, runs, chi_square: squares, scatter, covariance } = summary.fit_statistics;
  const found = Object.entries(summary.fit);
  const number = (value, digits) => (Number.isFinite(value) ? format(value, digits) : "");
  const paired = covariance && found.length > 1 ? found : [];
  const rows = found.map(([name, own], i) => [name, own.value === null ? "an array" : format(own.value, 7), number(own.error, 2),
    ...paired.map(([, other], j) => number(covariance[i][j] / (own.error * other.error), 3)),
    own.undetermined ? "not fixed by the measurements" : own.at_bound ? "on its bound" : ""]);
  const figures = run.measurements.flatMap((own) => [
    measuredFigure(`${own.name}: measured, and the model`, own, own.measured,
      (!timeless && run.series.find(({ name }) => name === own.name)) || { time: own.time, value: own.model }),
    measuredFigure(`${own.name}: measured \u2212 model`, own, own.measured.map((value, i) => value - own.model[i]),
      { time: extent(own.time), value: [0, 0] })]);
  byId("fit").append(
    html("p", {}, `${converged ? "Fitted to" : "The best so far for"} ${count(measurements)} measurements, in ${count(runs)} runs.` +
      (squares === null ? "" : ` \u03c7\u00b2 is ${format(squares, 4)}.`) +
      (scatter === null ? "" : ` Their scatter about the model is ${format(scatter, 3)}.`)),
    html("div", { class: "panels" }, ...figures),
    table(["", "value", "standard error", ...paired.map(([name]) => `correlation with ${name}`), ""], rows));
}

function showDerivatives() {
  const rows = Object.entries({ objective: summary.gradient ?? {}, ...summary.sensitivity }).flatMap(([of, parts]) =>
    Object.entries(parts).map(([by, value]) => [`d ${of} / d ${by}`, format(value, 7)]));
  if ("objective" in summary) rows.unshift([`objective: ${setting("rd_objective")}`, format(summary.objective, 7)]);
  byId("derivatives").hidden = !rows.length;
  if (rows.length) byId("derivatives").append(table(["at the last state", "value"], rows));
}
