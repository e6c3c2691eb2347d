"""A default boundary condition is refused where the problem tells against it, and only there."""

import pytest
from test_boundaries import problem

HEAT = {"equation_u": "lap(u)"}
DISK = {**HEAT, "initial_u": 1, "region": "hypot(x - 0.5, y - 0.5) < 0.5"}


@pytest.mark.parametrize(
    ("dim", "options", "cause"),
    [
        (1, {**HEAT, "initial_u": "293 + (x < 0.5)"}, "-rd_initial_u differs between the two ends of x"),
        (2, {**HEAT, "initial_u": "exp(-200*((x - 0.3)^2 + y^2))"}, "ends of y"),
        (3, {**HEAT, "initial_u": "z", "wall_x_u": "noflux"}, "ends of z"),
        (1, {"equation_u": "div((1 + x)*grad(u))"}, "-rd_equation_u differs"),
        (1, {"equation_u": "lap(u) + t*x"}, "-rd_equation_u differs"),
        (1, {"constraint_u": "lap(u) - u + cos(pi*x)"}, "-rd_constraint_u differs"),
        (2, {**HEAT, "wall_x_u": "value = x*y"}, "-rd_wall_x_u differs between the two ends of y"),
        (2, DISK, "-rd_region reaches an end of x"),
    ],
)
def test_a_jump_at_a_seam_that_nobody_named_is_refused(refuse, dim, options, cause):
    message = refuse(*problem(1, dim, 12, **options))
    assert cause in message
    assert "-rd_bc periodic" in message


@pytest.mark.parametrize(
    ("dim", "options"),
    [
        (1, {**HEAT, "initial_u": "x", "bc": "periodic"}),
        (2, {**HEAT, "initial_u": "random(0, 1)*abs(x - 0.5)"}),
        (2, {**HEAT, "initial_u": "exp(-100*((x - 0.3)^2 + (y - 0.6)^2))"}),
        (1, {**HEAT, "initial_u": "sign(sin(4*pi*x))"}),
        (1, {"equation_u": "lap(u) + sin(2*pi*x - u) - mean(x*u)"}),
        (1, {"equation_u": "-x*u", "initial_u": "x"}),
        (2, {"equation_u": "dx(dx(u))", "initial_u": "y"}),
        (2, {**HEAT, "initial_u": "x", "region": "hypot(x - 0.5, y - 0.5) < 0.3"}),
        (2, {**HEAT, "region": "hypot(x - 0.5, y - 0.5) > 0.3"}),
    ],
    ids=["named", "kink", "tail", "square wave", "phase", "no operator", "other axis", "disk", "hole"],
)
def test_a_problem_that_fits_a_periodic_box_needs_no_flag(solve, dim, options):
    assert solve(*problem(1e-3, dim, 12, 1e-2, **options)).summary["time"] == pytest.approx(1e-3)


@pytest.mark.parametrize("region", [DISK["region"], "hypot(x - 0.5, y - 0.5) < 0.3", "hypot(x - 0.5, y - 0.5) > 0.3"])
def test_dirichlet_is_not_guessed_for_a_region(refuse, region):
    assert '-rd_wall_region_u "value = 0"' in refuse(*problem(1, 2, 12, **DISK | {"region": region, "bc": "dirichlet"}))
