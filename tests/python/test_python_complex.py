"""Complex fields against NumPy's complex arithmetic, and against closed forms."""

import h5py
import numpy as np
import pytest
import rdsolve
import scipy.io
from conftest import BUILD

X = np.arange(24) * 2 * np.pi / 24
Z = (0.2 + X / 3) * np.exp(1j * (X + 0.1))
STILL = {"problem": {"A": 0}, "complex": "A", "domain": (0, "2*pi"), "points": 24, "time": 0}
SPECTRAL = {"options": {"rd_laplacian": "spectral"}}


def test_arithmetic_and_functions_are_numpys():
    names = ["exp", "log", "log10", "log2", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "conj", "abs"]
    exact = {f"{name}(A)": getattr(np, name)(Z) for name in names}
    exact |= {f"a{name}(A)": getattr(np, f"arc{name}")(Z) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
    exact |= {
        "sech(A)": 1 / np.cosh(Z),
        "tanh(1000 + A)": 1 + 0 * Z,
        "arg(A)": np.angle(Z),
        "re(A) - im(A)": Z.real - Z.imag,
    }
    exact |= {
        "A^3": Z**3,
        "A^-2": Z**-2,
        "A^1.5": Z**1.5,
        "A^c": Z ** (1 - 2j),
        "2^A": 2**Z,
        "(x*A)^c": np.append(0, (X * Z)[1:] ** (1 - 2j)),
    }
    exact |= {"c/A": (1 - 2j) / Z, "A*conj(A)": abs(Z) ** 2, "if(x < 3, A, 2.5J)": np.where(X < 3, Z, 2.5j)}
    exact |= {"A - mean(A)": Z - Z.mean(), "f(A, 1j)": Z - 1j, "Re*re(A)": 3 * Z.real}
    run = rdsolve.solve(
        **STILL,
        initial=Z,
        parameters={"c": 1 - 2j, "Re": 3},
        let={"f": "(a, b) -> a - b"},
        record={f"r{i}": formula for i, formula in enumerate(exact)},
    )
    for i, (formula, values) in enumerate(exact.items()):
        np.testing.assert_allclose(run[f"r{i}"][0], values, rtol=1e-12, atol=1e-13, err_msg=formula)
        assert np.iscomplexobj(run[f"r{i}"]) == np.iscomplexobj(values) or formula.startswith("tanh")


def test_operators_are_linear():
    wave = np.exp(3j * X)
    exact = {
        "c*lap(A)": -9 * (1 - 2j) * wave,
        "div(c*grad(A))": -9 * (1 - 2j) * wave,
        "dx(A)": 3j * wave,
        "dot(grad(A), conj(grad(A)))": 9,
        "dot(vec(1), im(conj(A)*grad(A)))": 3,
        "fourier(kx + k^2, A)": 12 * wave,
        "fourier(1j*kx^3, re(A))": -27 * wave.imag,
        "fourier(exp(1j*kx), A)": np.exp(3j) * wave,
        "A + at(A, 1)": wave + np.exp(3j),
    }
    records = {f"r{i}": formula for i, formula in enumerate(exact)}
    run = rdsolve.solve(**STILL, **SPECTRAL, initial="exp(3j*x)", parameters={"c": "1 - 2j"}, record=records)
    for i, (formula, values) in enumerate(exact.items()):
        np.testing.assert_allclose(run[f"r{i}"][0], values, atol=1e-11, err_msg=formula)


def test_both_parts_come_from_the_same_random_numbers():
    phase = "exp(1j*random(0, 2*pi))"
    run = rdsolve.solve({"A": phase}, complex=True, initial=phase, points=24, time=1, dt=1)
    np.testing.assert_allclose(abs(run["A"][0]), 1)
    np.testing.assert_allclose(abs(run["A"][1] - run["A"][0]), 1, rtol=1e-6)
    assert abs(run["A"][0].mean()) < 0.5


@pytest.mark.parametrize("solver", ["auto", "pdhg"])
def test_a_plane_wave_of_ginzburg_and_landau(solver, tmp_path):
    b, c, k = 0.8, -0.5, 1 / 3
    run = rdsolve.solve(
        {"A": f"A + (1 + {b}j)*lap(A) - (1 + {c}j)*abs(A)^2*A"},
        complex="A",
        initial=f"sqrt(1 - {k}^2)*exp({k}j*x)",
        domain=(0, "6*pi"),
        time=4,
        record={"first": "at(A, 0)"},
        options={"rd_solver": solver},
        output=tmp_path,
    )
    exact = np.sqrt(1 - k**2) * np.exp(1j * (k * run.x - (b * k**2 + c * (1 - k**2)) * 4))
    for result in run, rdsolve.load(tmp_path):
        assert list(result) == ["A"] and abs(result["A"][-1] - exact).max() < 2e-3
        assert result.values == {"first": pytest.approx(exact[0], abs=2e-3)}
        np.testing.assert_array_equal(result["A_im"], result["A"].imag)
    assert {path.name for path in (tmp_path / "images").glob("*01.png")} == {"A_abs_000001.png", "A_arg_000001.png"}
    with h5py.File(tmp_path / "snapshots" / "000001.h5") as file:
        np.testing.assert_array_equal(file["A_re"], run["A"][-1].real)


def test_a_wave_between_boundaries_with_a_flux():
    """A = exp(i w t - q x), with D q^2 = i w, is held at one end and lets out what it should at the other."""
    d = 1 + 0.5j
    q = np.sqrt(2j / d)
    run = rdsolve.solve(
        {"A": "d*lap(A)"},
        complex="A",
        parameters={"d": d, "q": "sqrt(2j/d)"},
        initial="exp(-q*x)",
        domain=(0, 1),
        walls={"xlo": "value = exp(2j*t)", "xhi": "flux = -d*q*A"},
        record={"inflow": "boundary(flux(A), xlo)"},
        time=1,
    )
    np.testing.assert_allclose(run["A"][-1], np.exp(2j - q * run.x), atol=1e-3)
    assert run.values["inflow"] == pytest.approx(d * q * np.exp(2j), rel=2e-3)


def test_a_complex_constraint_and_scalar_beside_a_real_field():
    run = rdsolve.solve(
        {"u": "abs(A)^2"},
        constraints={"A": "lap(A) - 1j*A + B*cos(x)"},
        scalars={"B": "1j*B"},
        complex=["A", "B"],
        initial={"u": 0, "B": 2j},
        domain=(0, "2*pi"),
        time=1,
    )
    assert run.values["B"] == pytest.approx(2j * np.exp(1j), abs=2e-3)
    np.testing.assert_allclose(run["A"][-1], 2j * np.exp(1j) * np.cos(run.x) / (1 + 1j), atol=2e-3)
    np.testing.assert_allclose(run["u"][-1], 2 * np.cos(run.x) ** 2, atol=3e-3)


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", lambda path: np.save(path, Z)),
        ("a.npy", lambda path: np.save(path, Z.astype(">c8"))),
        ("a.npy", lambda path: np.save(path, [Z.real, Z.imag])),
        ("a.npz", lambda path: np.savez(path, A=Z, w=X)),
        ("a.npz", lambda path: np.savez(path, A_re=Z.real, A_im=Z.imag)),
        ("a.h5", lambda path: save_hdf5(path, A=Z, w=X)),
        ("a.mat", lambda path: scipy.io.savemat(path, {"A": Z, "w": X})),
    ],
)
def test_complex_arrays_are_read(name, save, tmp_path):
    if name == "a.mat" and b"libmatio" not in (BUILD / "lib" / "librdsolve.so").read_bytes():
        pytest.skip("built without matio")
    save(path := tmp_path / name)
    np.testing.assert_allclose(rdsolve.solve(**STILL, options={"rd_initial_file": path})["A"][0], Z, rtol=1e-6)
    run = rdsolve.solve(**{**STILL, "problem": {"B": 0}, "complex": "B"}, data={"A": path}, initial="A")
    np.testing.assert_allclose(run["B"][0], Z, rtol=1e-6)


def test_arrays_may_change_between_solves_and_a_run_is_resumed(tmp_path):
    with rdsolve.Problem(
        {"A": "V*A"}, complex="A", initial=1, data={"V": X}, domain=(0, 1), time=0.5, accuracy=1e-8
    ) as problem:
        run = problem.solve(data={"V": Z}, initial=1j * X, output=tmp_path)
    np.testing.assert_allclose(run["A"][-1], 1j * X * np.exp(Z / 2), atol=1e-4)
    np.testing.assert_allclose(rdsolve.solve(resume=tmp_path, time=1)["A"][-1], 1j * X * np.exp(Z), atol=1e-3)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"problem": {"A": 0, "u": "A"}}, "-rd_equation_u: the value is complex"),
        ({"problem": {"A": 0, "u": 0}, "initial": {"u": "1j"}}, "-rd_initial_u: the value is complex"),
        ({"problem": {"A": "if(A > 0, 1, 0)"}}, "cannot be compared"),
        ({"problem": {"A": "max(A, 0)"}}, "needs a real value"),
        ({"record": {"top": "maximum(A)"}}, "needs a real value"),
        ({"stop": "mean(A)"}, "-rd_stop: the value is complex"),
        ({"time": "2j"}, "must be real"),
        ({"options": {"rd_lower_A": 0}}, "cannot have a lower"),
        ({"complex": "B"}, "not among -rd_fields"),
    ],
)
def test_bad_input(bad, cause):
    with pytest.raises(ValueError, match=cause):
        rdsolve.solve(**{**STILL, "initial": {"A": 1}, **bad})
