"""Neither units, nor a constant added to a field, nor the time at which a run starts change how right it is."""

import random

import numpy as np
import pytest

LINE = ["-rd_fields", "u", "-rd_dim", 1, "-rd_accuracy", 1e-4]


def rate_of(n):
    """Of the lowest mode between boundaries, with second differences."""
    return (2 * n * np.sin(np.pi / (2 * n))) ** 2


@pytest.mark.parametrize("more", [[], ["-rd_solver", "pdhg"], ["-ts_type", "arkimex"]], ids=["auto", "pdhg", "arkimex"])
def test_a_ripple_on_a_large_constant_decays_as_one_on_zero(solve, more):
    results = solve(
        *LINE, "-rd_equation_u", "lap(u)", "-rd_initial_u", "300 + 0.03*cos(pi*x)", "-rd_bc", "neumann",
        "-ts_max_time", 0.3, *more,
    )  # fmt: skip
    assert results.field().max() - 300 == pytest.approx(0.03 * np.exp(-0.3 * np.pi**2), abs=1.5e-5)


@pytest.mark.parametrize("end", [2, 5])
def test_a_field_that_dies_away_stays_right(solve, end):
    results = solve(
        *LINE, "-rd_equation_u", "lap(u)", "-rd_initial_u", "sin(pi*x)", "-rd_bc", "dirichlet", "-da_grid_x", 64,
        "-ts_max_time", end,
    )  # fmt: skip
    assert results.field() / results.field(snapshot=0) / np.exp(-end * rate_of(64)) == pytest.approx(1, abs=0.005 * end)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_pattern_that_grows_from_a_small_disturbance_is_on_time(solve, ranks):
    results = solve(
        *LINE, "-rd_equation_u", "lap(u^3 - u - lap(u))", "-rd_initial_u", "0.3 + 1e-5*cos(pi*x/5)", "-da_grid_x", 64,
        "-rd_domain", "0,20", "-ts_max_time", 72, ranks=ranks,
    )  # fmt: skip
    assert results.field().max() == pytest.approx(0.428682, abs=2e-3)


def test_a_field_that_dies_into_the_round_off_of_its_equation_does_not_stall_the_run(solve):
    results = solve(
        *LINE, "-rd_equation_u", "lap(u) + 1 - exp(u)", "-rd_initial_u", 1, "-da_grid_x", 8, "-ts_max_time", 1e3
    )
    assert abs(results.field()).max() < 1e-12 and results.summary["steps"] < 1000


@pytest.mark.parametrize("stepping", [["-rd_accuracy", 1e-4], ["-ts_dt", 0.1, "-ts_type", "cn"]])
@pytest.mark.parametrize("start", [1, -4])
def test_a_run_starts_at_its_first_time(solve, start, stepping):
    results = solve(
        "-rd_fields", "u", "-rd_dim", 1, "-da_grid_x", 4, "-rd_equation_u", "lap(u) + t", "-rd_initial_u", "t^2/2",
        "-ts_init_time", start, "-ts_max_time", start + 2, "-rd_output_interval", 1, *stepping,
    )  # fmt: skip
    assert results.column("time")[0] == start and len(results.snapshots) == 3
    assert results.field() == pytest.approx((start + 2) ** 2 / 2, abs=1e-3)


def test_an_end_before_the_start_is_refused(refuse):
    assert "before the start" in refuse(*LINE, "-rd_equation_u", "-u", "-ts_init_time", 2, "-ts_max_time", 1)


def test_an_undefined_energy_does_not_end_a_run(solve):
    results = solve(
        *LINE, "-rd_equation_u", "lap(u)", "-rd_energy", "u*log(u)", "-rd_initial_u", "x < 0.5", "-rd_bc", "neumann",
        "-da_grid_x", 32, "-ts_max_time", 0.1,
    )  # fmt: skip
    last = results.field()
    assert last.mean() == pytest.approx(0.5, abs=1e-9)
    assert results.summary["energy"] == pytest.approx(np.mean(last * np.log(last)))


def brusselator(solve, dim, offset=(0, 0), unit=(1, 1), second=1, metre=1):
    """In fields U = offset + unit u, and likewise V; the result is in the first units again."""
    u, v = (f"(({name} - {a!r})/{b!r})" for name, a, b in zip("UV", offset, unit, strict=True))
    results = solve(
        "-rd_fields", "U,V", "-rd_dim", dim, "-da_grid_x", 24, "-da_grid_y", 6 if dim > 1 else 1, "-rd_bc", "neumann",
        "-rd_equation_U", f"({metre**2!r}*0.002*lap(U) + {unit[0]!r}*(1 - 3.5*{u} + {u}^2*{v}))/{second!r}",
        "-rd_equation_V", f"({metre**2!r}*0.01*lap(V) + {unit[1]!r}*(2.5*{u} - {u}^2*{v}))/{second!r}",
        "-rd_initial_U", f"{offset[0]!r} + {unit[0]!r}*(1 + 0.1*cos(3*pi*x/{metre!r}))",
        "-rd_initial_V", f"{offset[1]!r} + {unit[1]!r}*2.5",
        "-rd_domain", f"0,{metre!r}", "-ts_max_time", repr(6 * second), "-rd_accuracy", 1e-5,
    )  # fmt: skip
    return np.array([(results.field(name) - a) / b for name, a, b in zip("UV", offset, unit, strict=True)])


@pytest.mark.parametrize("dim", [1, 2])
def test_shifting_or_scaling_a_field_time_or_length_changes_less_than_the_tolerance(solve, dim):
    chance, plain = random.Random(dim), brusselator(solve, dim)
    for _ in range(4):
        unit = [10 ** chance.uniform(-18, 18) for _ in "UV"]
        offset = [b * chance.choice([0, 1, -1]) * 10 ** chance.uniform(1, 5) for b in unit]
        other = brusselator(solve, dim, offset, unit, 10 ** chance.uniform(-18, 12), 10 ** chance.uniform(-9, 6))
        assert np.sqrt(np.mean((other - plain) ** 2)) < 1e-5


@pytest.mark.parametrize("solver", ["auto", "pdhg", "newton-krylov"])
def test_a_field_passes_through_zero_everywhere_at_once(solve, solver):
    flags = ["-rd_fields", "u", "-rd_equation_u", "lap(u) + 1", "-rd_initial_u", -1, "-rd_dim", 1, "-da_grid_x", 8]
    results = solve(*flags, "-ts_dt", 0.1, "-ts_max_time", 2, "-rd_solver", solver)
    assert results.field() == pytest.approx(1) and results.summary["failed_solves"] == 0
