"""Fields that rest on a value which later turns unstable. A solver must not stir them, or what it leaves grows."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp


def excitable(rng):
    """Barkley's medium in random units. Behind the front u rests on its upper value until v makes that unstable."""
    rate, a, b = rng.uniform(40, 60), rng.uniform(0.65, 0.8), rng.uniform(0.02, 0.07)
    low, height, unit = rng.choice([0, -80]), 10 ** rng.uniform(0, 2), 10 ** rng.uniform(-3, 3)
    u, v = f"((u - ({low}))/{height})", f"(v/{unit})"
    return (
        f"lap(u) + {rate * height}*{u}*(1 - {u})*({u} - ({v} + {b})/{a})",
        f"{unit}*({u}^{rng.choice([1, 3])} - {v})",
        f"{low} + {height}*(y > {rng.uniform(12, 16)})",
        f"{unit * a / 2}*(x < {rng.uniform(10, 20)})",
    )


def bistable(rng):
    """Two phases with a threshold that diffuses and drifts, until the phase at -1 is no longer stable."""
    rate, drift = rng.uniform(10, 14), rng.uniform(1.8, 2.2)
    return (
        f"lap(u) + {rate}*(1 - u^2)*(u + v)",
        f"{rng.uniform(0.1, 1)}*lap(v) + {drift}*(1 - u)/2 - v",
        f"1 - 2*(x + {rng.uniform(-0.2, 0.2)}*y > {rng.uniform(4, 7)})",
        f"-0.5 + 0.3*sin({rng.uniform(0.3, 0.6)}*y)",
    )


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 8))])
@pytest.mark.parametrize("system", [excitable, bistable])
def test_pdhg_and_auto_agree(solve, system, seed):
    rate_u, rate_v, u, v = system(np.random.default_rng(seed))
    flags = ["-rd_equation_u", rate_u, "-rd_equation_v", rate_v, "-rd_initial_u", u, "-rd_initial_v", v]
    flags += ["-rd_fields", "u,v", "-rd_domain", "0,30", "-rd_bc", "noflux", "-da_grid_x", 48, "-da_grid_y", 48]
    flags += ["-ts_max_time", 3.5, "-rd_accuracy", 1e-3, "-rd_preconditioner", ["fft", "ilu"][seed % 2]]
    auto, pdhg = (solve(*flags, "-rd_solver", solver) for solver in ("auto", "pdhg"))
    for name in "uv":
        span = max(np.ptp(auto.field(name, snapshot)) for snapshot in (0, -1))
        assert np.sqrt(np.mean((pdhg.field(name) - auto.field(name)) ** 2)) < 0.02 * span


@pytest.mark.parametrize("solver", ["auto", "pdhg", "pdhg-damped"])
def test_an_excited_medium_recovers_on_time_and_never_overshoots(solve, solver):
    n, length, end = 120, 30, 3
    x = (np.arange(n) + 0.5) * length / n

    def rates(_, y):
        u, v = y[:n], y[n:]
        diffusion = np.diff(np.pad(u, 1, mode="edge"), 2) * (n / length) ** 2
        return np.concatenate([diffusion + 50 * u * (1 - u) * (u - (v + 0.06) / 0.75), u - v])

    exact = solve_ivp(rates, (0, end), np.concatenate([x > 12, 0.2 + 0.2 * np.sin(x)]), max_step=0.005).y[:n, -1]
    flags = [
        "-rd_fields", "u,v", "-rd_equation_u", "lap(u) + 50*u*(1 - u)*(u - (v + 0.06)/0.75)",
        "-rd_equation_v", "u - v", "-rd_initial_u", "x > 12", "-rd_initial_v", "0.2 + 0.2*sin(x)", "-rd_dim", 1,
        "-rd_domain", f"0,{length}", "-rd_bc", "noflux", "-da_grid_x", n, "-ts_max_time", end,
        "-rd_preconditioner", "fft", "-rd_solver", solver,
    ]  # fmt: skip
    assert solve(*flags, "-rd_accuracy", 1e-2).field().max() < 1.001
    assert solve(*flags, "-rd_accuracy", 1e-4).field().mean() == pytest.approx(exact.mean(), rel=0.01)


@pytest.mark.parametrize("solver", ["auto", "pdhg"])
@pytest.mark.parametrize("cross", ["", "+ 1e-5*lap(u)"], ids=["plain", "cross-diffusion"])
def test_a_value_is_not_stirred_while_it_is_still_stable(solve, solver, cross):
    """At first no point is unstable. By the maximum principle w stays below 1."""
    run = solve(
        "-rd_fields", "u,v", "-rd_let_w", "(u + 80)/16", "-rd_equation_v", f"0.18*w - v {cross}",
        "-rd_equation_u", "lap(u) + 950*w*(1 - w)*(w - (v/0.18 + 0.07)/0.73)", "-rd_initial_u", "-80 + 16*(y > 15)",
        "-rd_initial_v", "0.066*(x < 12)", "-rd_domain", "0,30", "-rd_bc", "noflux", "-da_grid_x", 12, "-da_grid_y", 48,
        "-ts_max_time", 2, "-rd_accuracy", 3e-3, "-rd_preconditioner", "fft", "-rd_solver", solver,
    )  # fmt: skip
    assert run.field().max() < -64 + 1e-6


@pytest.mark.parametrize("rate", [1e9, 1e21, 1e28])
def test_pdhg_goes_on_after_a_fast_reaction_has_used_up_a_species(solve, rate):
    """a - b only diffuses."""
    run = solve(
        "-rd_fields", "a,b", "-rd_equation_a", f"lap(a) - {rate}*a*b", "-rd_equation_b", f"lap(b) - {rate}*a*b",
        "-rd_initial_a", "3 + cos(x)", "-rd_initial_b", 1, "-rd_dim", 1, "-rd_domain", "0,2*pi", "-rd_bc", "periodic",
        "-da_grid_x", 64, "-ts_max_time", 1, "-rd_accuracy", 1e-5, "-rd_solver", "pdhg", timeout=30,
    )  # fmt: skip
    assert run.field("a") == pytest.approx(2 + np.cos(np.arange(64) * np.pi / 32) / np.e, abs=2e-3)
    assert abs(run.field("b")).max() < 1e-20 and run.summary["steps"] < 3000


def test_pdhg_takes_a_stronger_preconditioner_when_the_fft_fails_at_a_kink(solve):
    """A stiff penalty keeps two fractions above 0, and what one gains the other loses."""
    run = solve(
        "-rd_fields", "p,q", "-rd_let_gain", "lap(p - q) + (p - q)/3 - 2000*(min(p, 0) - min(q, 0))",
        "-rd_equation_p", "gain", "-rd_equation_q", "0 - gain", "-rd_initial_p", "hypot(x - 12, y - 12) < 7",
        "-rd_initial_q", "hypot(x - 12, y - 12) >= 7", "-rd_domain", "0,24", "-rd_bc", "periodic", "-da_grid_x", 24,
        "-da_grid_y", 24, "-ts_max_time", 5, "-rd_accuracy", 1e-3, "-rd_solver", "pdhg",
    )  # fmt: skip
    assert run.summary["steps"] < 400
    assert run.field("p") + run.field("q") == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize(("rate", "ranks"), [(1e24, 2), (1e28, 1)])
def test_the_first_step_finds_a_reaction_however_fast(solve, rate, ranks):
    """a - b only diffuses, and nowhere is there any of both."""
    run = solve(
        "-rd_fields", "a,b", "-rd_equation_a", f"lap(a) - {rate}*a*b", "-rd_equation_b", f"lap(b) - {rate}*a*b",
        "-rd_initial_a", "1 + cos(x)/2", "-rd_initial_b", 1, "-rd_dim", 1, "-rd_domain", "0,2*pi", "-rd_bc", "periodic",
        "-da_grid_x", 64, "-ts_max_time", 1, "-rd_accuracy", 1e-4, ranks=ranks,
    )  # fmt: skip
    excess = np.cos(np.arange(64) * np.pi / 32) / (2 * np.e)
    assert run.field("a") == pytest.approx(np.maximum(excess, 0), abs=5e-4)
    assert run.field("b") == pytest.approx(np.maximum(-excess, 0), abs=5e-4)


def test_another_integrator_says_that_its_first_step_was_too_long(solve):
    flags = ["-rd_fields", "u", "-rd_equation_u", "lap(u) + 1e60*(4 - u^2)", "-rd_initial_u", 1, "-rd_dim", 1]
    flags += ["-da_grid_x", 8, "-ts_max_time", 1e-5, "-rd_accuracy", 1e-2, "-ts_type", "arkimex"]
    assert "no first step was short enough" in solve(*flags, status=1).stderr
    assert solve(*flags, "-ts_dt", 1e-63).field() == pytest.approx(2, abs=1e-2)
