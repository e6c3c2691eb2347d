"""report.html as headless Chromium shows it."""

import base64
import html
import io
import json
import re

import numpy as np
import pytest
from conftest import execute
from folders import SPINODAL, ramp, resume
from PIL import Image

# Goes ahead of the page's script. It works the controls as a reader would, and notes what the page then shows.
READER = """<script>
const seen = { errors: [] };
addEventListener("error", (event) => seen.errors.push(event.message));
addEventListener("unhandledrejection", (event) => seen.errors.push(String(event.reason)));
addEventListener("securitypolicyviolation", (event) => seen.errors.push(event.blockedURI));
addEventListener("load", async () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const one = (selector) => document.querySelector(selector);
  const until = async (condition) => { while (!condition()) await new Promise((wake) => setTimeout(wake, 5)); };
  const clock = () => one("#clock").textContent;
  await until(clock);
  seen.clocks = [clock()];
  if (one("#slider").max > 0) {
    one("#slider").value = 0;
    one("#slider").dispatchEvent(new Event("input"));
    await until(() => clock() !== seen.clocks[0]);
  }
  seen.clocks.push(clock());
  seen.title = document.title;
  seen.frames = Number(one("#slider").max) + 1;
  seen.corners = [];
  for (const cells of all(".cells").slice(0, 1)) {
    const { left, right, top, bottom } = cells.getBoundingClientRect();
    for (const [clientX, clientY] of [[left + 2, bottom - 2], [right - 2, bottom - 2], [left + 2, top + 2]]) {
      cells.dispatchEvent(new PointerEvent("pointermove", { clientX, clientY, bubbles: true }));
      seen.corners.push(cells.closest("figure").querySelector("output").textContent);
    }
  }
  one("#play").click();
  await until(() => one("#play").textContent === "Play" && clock() === seen.clocks[0]);
  if (!one("#group").hidden) {
    const caption = () => one("#frames span").textContent;
    const first = caption();
    one("#group").selectedIndex = one("#group").length - 1;
    one("#group").dispatchEvent(new Event("change"));
    await until(() => caption() !== first);
  }
  one("#log-time").click();
  seen.text = document.body.innerText;
  seen.bars = all(".bar").length;
  seen.costs = all(".cost").map((bar) => Number(bar.getAttribute("width")));
  seen.scripts = all("script").length;
  seen.broken = all("svg").filter((node) => /NaN|Infinity/.test(node.outerHTML.replace(/href="[^"]*"/g, ""))).length;
  one("#log-time").click();
  seen.points = Object.fromEntries(all("figure").map((figure) => [figure.querySelector("span").textContent,
    [...figure.querySelectorAll(".line")].map((line) => line.getAttribute("d").split("L").length)]));
  document.body.replaceChildren(Object.assign(document.createElement("pre"), { textContent: JSON.stringify(seen) }));
});
</script>"""


@pytest.fixture
def browse(tmp_path):
    """Opens a copy of the report, away from its folder. Its own policy forbids it the network."""

    def read(results):
        text = (results.folder / "report.html").read_text()
        assert "default-src 'none'" in text
        (tmp_path / "page.html").write_text(text.replace("<body>", "<body>" + READER, 1))
        flags = ("--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-proxy-server")
        flags += ("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}")
        done = execute("chromium", *flags, "--virtual-time-budget=600000", "--dump-dom", tmp_path / "page.html")
        found = re.search(r"<pre>(.*)</pre>", done.stdout)
        assert found, "the page did not respond to its controls"
        seen = json.loads(html.unescape(found[1]))
        assert (seen["errors"], seen["broken"], seen["scripts"]) == ([], 0, 3)
        assert not re.search("NaN,|undefined|null", seen["text"])
        return seen

    return read


def test_the_report_of_a_resumed_run_shows_all_of_it(solve, browse):
    folder = solve(*SPINODAL, "-rd_output_interval", 0.05, "-rd_solver", "pdhg").folder
    seen = browse(resume(folder, "-ts_max_time", 0.15))
    assert seen["clocks"] == ["t = 0.15", "t = 0"] and seen["bars"] == 1
    assert {"Energy", "Means", "Probes", "Step size", "Iterations a step", "Residual"} <= set(seen["points"])
    assert len(seen["points"]["Probes"]) == 2 and seen["points"]["Energy"] == [76] and seen["points"]["Residual"][0] > 1
    for part in ("finished", "∂u/∂t = ", "a = 0.02", "24 × 18", "σ greatest", "u at (2.2, 0.3)", "-ts_dt"):
        assert part in seen["text"]
    assert "Comparison" not in seen["text"]


def test_the_report_has_the_comparison_and_the_middle_plane_with_y_upward(solve, browse):
    results = solve(*ramp(13, 7, 5), "-rd_compare", "pdhg,newton-krylov")
    seen = browse(results)
    values = [float(corner.split("about ")[1].replace("−", "-")) for corner in seen["corners"]]
    np.testing.assert_allclose(values, results.field("u", 0)[2][[0, 0, -1], [0, -1, 0]], rtol=0, atol=2e-3)
    assert "z = −0.5" in seen["text"] and seen["bars"] == 2
    rows = results.table("compare.csv")
    assert list(rows[0]) == "solver status steps iterations linear_iterations solve_seconds max_difference".split()
    assert [(row["solver"], row["status"]) for row in rows] == [("pdhg", "finished"), ("newton-krylov", "finished")]
    assert seen["text"].index("newton-krylov\tfinished") < seen["text"].index("time reached")
    assert seen["costs"][2] / seen["costs"][3] == pytest.approx(int(rows[0]["iterations"]) / int(rows[1]["iterations"]))
    assert f"newton-krylov\tfinished\t4\t{rows[1]['iterations']}\t" in seen["text"]


def test_a_failed_run_has_a_report_in_which_hostile_text_stays_text(solve, browse):
    hostile = "<!--<script>'\"&amp;@SCRIPT@"
    model = (
        "-rd_fields",
        "u",
        "-rd_equation_u",
        "lap(u) + (x<1)*source",
        "-rd_initial_u",
        "2 + sin(x)",
        "-rd_dim",
        1,
    )
    grid = ("-rd_domain", "0,2*pi", "-da_grid_x", 32, "-ts_dt", 0.002, "-ts_max_time", 1, "-rd_output_interval", 0.01)
    grid += ("-rd_bc", "periodic")
    results = solve(*model, *grid, "-rd_let_source", "sqrt(0.05 - t)", "-rd_case", hostile, status=1)
    seen = browse(results)
    for part in (hostile, "failed", results.summary["cause"], f"∂u/∂t = {model[3]}", "u in space and time"):
        assert part in seen["text"]
    assert seen["points"]["u"] == [32] and "source = sqrt(0.05 - t)" in seen["text"]


def frames_of(results):
    """The time of each frame that is a picture, and its first field from the bottom row up."""
    text = (results.folder / "report.html").read_text()
    frames = json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1])["frames"]
    planes = {frame["time"]: frame["planes"][0] for frame in frames if "png" in frame["planes"][0]}
    levels = {t: np.asarray(Image.open(io.BytesIO(base64.b64decode(plane["png"])))) for t, plane in planes.items()}
    return {t: plane["min"] + levels[t][::-1] / 255 * (plane["max"] - plane["min"]) for t, plane in planes.items()}


def test_a_typed_run_is_titled_by_its_equation_and_plays_through_without_snapshots(solve, browse):
    equation = "-cos(x + 2*y - t)"
    wave = ("-rd_fields", "u", "-rd_equation_u", equation, "-rd_initial_u", "sin(x + 2*y)", "-rd_param_spare", 1)
    wave += ("-rd_domain", "0,2*pi", "-da_grid_x", 21, "-da_grid_y", 18, "-ts_type", "cn", "-ts_dt", 0.05, "-rd_quiet")
    results = resume(solve(*wave, "-ts_max_time", 4).folder, "-ts_max_time", 10, ranks=2)
    frames, seen = frames_of(results), browse(results)
    assert seen["title"].startswith(f"∂u/∂t = {equation}") and 30 <= seen["frames"] == len(frames)
    assert len(results.snapshots) == 3 and max(np.diff(list(frames))) < 10 / 15
    x, y = np.meshgrid(np.arange(21) * 2 * np.pi / 21, np.arange(18) * 2 * np.pi / 18)
    for t, u in frames.items():
        np.testing.assert_allclose(u, np.sin(x + 2 * y - t), rtol=0, atol=0.01)
    (warning,) = results.summary["warnings"]
    assert "-rd_param_spare" in warning and warning in seen["text"]


def test_the_report_of_64_fields_shows_them_a_few_at_a_time(solve, browse):
    names = [f"φ{i}" for i in range(64)]
    equations = [word for name in names for word in (f"-rd_equation_{name}", f"{name[1:]} * x")]
    grid = ("-rd_dim", 1, "-da_grid_x", 200, "-rd_bc", "neumann", "-ts_type", "euler", "-ts_dt", 0.25)
    results = solve("-rd_fields", ",".join(names), *equations, *grid, "-rd_initial_φ0", 0, "-rd_probe", 0.5)
    seen = browse(results)
    assert {"φ63", "φ63 in space and time"} <= set(seen["points"]) and "φ0" not in seen["points"]
    assert len(seen["points"]["Means"]) == 4 and len(seen["title"]) < 160
    assert results.column("φ63_mean")[-1] == pytest.approx(63 / 2)
    assert (results.folder / "report.html").stat().st_size < 3e6


def test_an_energy_that_is_not_defined_leaves_a_gap(solve, browse):
    model = ("-rd_fields", "u", "-rd_equation_u", 1, "-rd_initial_u", -1, "-rd_energy", "sqrt(u^2 - 0.2)")
    results = solve(*model, "-rd_dim", 1, "-da_grid_x", 8, "-ts_dt", 0.1, "-ts_max_time", 1)
    assert results.summary["energy"] is None and results.table("history.csv")[-1]["energy"] == "nan"
    results = resume(results.folder, "-ts_max_time", 2)
    assert results.summary["energy"] == pytest.approx(np.sqrt(0.8))
    assert browse(results)["points"]["Energy"] == [11]  # two pieces of 6 points, and so 10 segments


def test_the_report_shows_the_region_its_boundaries_and_a_table(solve, browse, tmp_path):
    (tmp_path / "heat.csv").write_text("0,1\n1,2\n")
    model = ("-rd_fields", "T", "-rd_equation_T", "lap(T) + q(t)", "-rd_table_q", "heat.csv", "-rd_initial_T", "x")
    shape = ("-rd_geometry", "cylindrical", "-rd_region", "y - x < 0.6", "-rd_wall_region_T", "flux = -h*T")
    grid = ("-rd_let_h", "1 + y", "-rd_wall_ylo_T", "value = 0", "-da_grid_x", 16, "-da_grid_y", 16)
    seen = browse(solve(*model, *shape, *grid, "-ts_dt", 0.02, "-ts_max_time", 0.1))
    for part in (
        "cylindrical",
        "where y - x < 0.6",
        "flux = -h*T",
        "h = 1 + y",
        "table in heat.csv",
        "centre",
        "\trms\t",
    ):
        assert part in seen["text"]
    assert seen["corners"][-1].endswith("outside") and "outside" not in seen["corners"][0]


def test_the_report_has_the_error_estimates_and_the_methods(solve, browse):
    heat = ("-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_initial_u", "sin(2*pi*x)", "-rd_dim", 1)
    results = solve(*heat, "-da_grid_x", 32, "-ts_dt", 0.002, "-ts_max_time", 0.02, "-rd_verify")
    text, summary = browse(results)["text"], results.summary
    shown = re.search(r"its rms\s+u\t(\S+)\t(\S+)\t", text).groups()
    expected = [summary["error"]["u"][kind] for kind in ("time", "grid")]
    assert [float(word.replace("−", "-")) for word in shown] == pytest.approx(expected, rel=0.05)
    (method,) = summary["methods"]
    assert f"{method['solver']}\t{method['preconditioner']}\t10" in text and "-ts_dt" in text.split("Equation")[0]


@pytest.mark.parametrize("dim", [1, 2])
def test_the_report_draws_stretched_axes(solve, browse, dim):
    model = ("-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_initial_u", "x", "-rd_bc", "noflux", "-rd_dim", dim)
    seen = browse(solve(*model, "-da_grid_x", 16, "-rd_spacing_x", "0.1 + x", "-ts_dt", 0.01, "-ts_max_time", 0.1))
    assert "The cells are stretched" in seen["text"]


def test_records_and_a_complex_field_on_two_ranks_across_a_resume(solve, browse):
    flags = ("-rd_fields", "A", "-rd_complex", "A", "-rd_equation_A", "(1 + 1j)*lap(A)", "-rd_initial_A", "exp(1j*x)")
    flags += ("-rd_dim", 1, "-rd_domain", "0,2*pi", "-rd_record_size", "maximum(abs(A))", "-rd_record_wave", "re(A)")
    results = resume(solve(*flags, "-rd_stop", "size < 0.5", ranks=2).folder, "-rd_stop", "size < 0.25", ranks=2)
    time, summary = results.summary["time"], results.summary
    assert summary["stopped"] and summary["complex"] == ["A"] and summary["derived"] == ["wave"]
    assert abs(time - np.log(4)) < sum(summary["error"]["t"].values()) * 3 < 1e-2
    np.testing.assert_allclose(results.column("size"), np.exp(-np.array(results.column("time"))), atol=1e-3)
    np.testing.assert_array_equal(results.field("wave"), results.field("A_re"))
    seen = browse(results)
    assert {"size", "A_abs", "A_arg in space and time", "wave"} <= set(seen["points"])
    for part in "∂A/∂t = (1 + 1j)*lap(A)", "until size < 0.25", "stopped at", "time of the stop":
        assert part in seen["text"]


def test_the_report_of_a_branch_draws_it_with_its_modes_and_its_dispersion_relation(solve, browse):
    line = ("-rd_dim", 1, "-rd_domain", "0,pi", "-da_grid_x", 24, "-rd_bc", "dirichlet", "-rd_laplacian", "spectral")
    pitchfork = ("-rd_fields", "u", "-rd_equation_u", "lap(u) + r*u - u^3", "-rd_param_r", 0.25, "-rd_initial_u", 0)
    asked = ("-rd_continue", "r,2", "-rd_continue_depth", 1, "-rd_eigenvalues", 2, "-rd_dispersion")
    results = solve(*line, *pitchfork, *asked)
    seen = browse(results)
    assert seen["clocks"][1] == "point 0: r = 0.25, stable"
    assert "branch\t1" in seen["text"] and "0 to 0.5" in seen["text"] and "None is unstable" in seen["text"]
    first, second = results.summary["branches"][:2]
    onset = results.summary["bifurcations"][0]["point"]
    lengths = [onset + 1, first["last"] - onset + 1, second["last"] - second["first"] + 1]
    assert lengths in [curves[:3] for curves in seen["points"].values()]
    assert sum(title.startswith("u in mode") for title in seen["points"]) == 2


def test_the_report_of_a_fit_shows_the_model_over_the_measurements(solve, browse, tmp_path):
    (tmp_path / "decay.csv").write_text("time,u_mean,u_mean_error\n1,1.2,0.02\n2,0.74,0.02\n3,0.44,0.02\n")
    flags = "-rd_fields u -rd_equation_u -k*u -rd_initial_u A -rd_param_k 1 -rd_param_A 1 -rd_dim 1".split()
    flags += "-da_grid_x 4 -rd_observed decay.csv -rd_fit k,A -rd_objective mean(u) -rd_gradient k".split()
    text = browse(solve(*flags))["text"]
    assert all(part in text for part in ("Fitted to 3", "correlation with A", "u_mean: measured", "d objective / d k"))
