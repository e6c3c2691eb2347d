"""Warnings where the grid's points make another problem of the formulas, and none where they do not."""

import pytest

LINE = ("-rd_dim", 1, "-da_grid_x", 100)
PLATE = ("-da_grid_x", 40, "-da_grid_y", 40)
BOUNDARIES = ("-rd_bc", "neumann")
CLOSED = ("-rd_bc", "noflux")


def warnings(solve, equation, *flags, **options):
    run = solve(
        "-rd_fields", "u", "-rd_equation_u", equation, "-rd_initial_u", 1, "-ts_max_steps", 0, *flags, **options
    )
    return [line for line in run.stderr.splitlines() if line.startswith("warning")]


@pytest.mark.parametrize(
    ("equation", "flags", "words"),
    [
        (
            "lap(u) + (hypot(x - 0.4, y - 0.6) < 0.008)",
            (*PLATE, *BOUNDARIES),
            ["resolve", "0%", "-da_grid_x and -da_grid_y"],
        ),
        ("lap(u) + (t < 0.2)*exp(-((x - 0.505)/0.002)^2) + x", (*LINE, *BOUNDARIES), ["resolve", "-da_grid_x"]),
        ("lap(u) - (x > 0.301)*u*(x < 0.304)", (*LINE, *BOUNDARIES), ["resolve", "0%"]),
        ("div(if(0.401 < y < 0.409, 1e-3, 1)*grad(u))", (*PLATE, *BOUNDARIES), ["resolve", "raise -da_grid_y,"]),
        ("conv((abs(x) < 0.103)/0.206, u) - u", LINE, ["kernel", "integral 1,", "1.019"]),
        ("conv(hypot(x, y) < 0.06, u) - u", (*PLATE, *BOUNDARIES), ["kernel", "0.01131", "0.0131"]),
        ("conv(exp(-4*abs(x)), u) - u", LINE, ["kernel", "half the periodic box along x", "14%", "-rd_domain"]),
        ("div(grad(u) + u*grad(sin(2*pi*x) + 0.05*x))", LINE, ["not periodic along x", "-rd_bc"]),
        ("lap(u) + dy(y*u)", PLATE, ["not periodic along y"]),
    ],
)
def test_a_changed_problem_is_named_with_its_cure(solve, equation, flags, words):
    (warning,) = warnings(solve, equation, *flags)
    assert all(word in warning for word in words), warning


@pytest.mark.parametrize(
    ("equation", "flags"),
    [
        ("lap(u) + (hypot(x - 0.4, y - 0.6) < 0.2) + (x < 0.5)*u + exp(-((x - 0.3)/0.03)^2) - u/(1 + y)", PLATE),
        ("lap(u) + sqrt(x) + log(x)*u + dx(x^2*u) + div(if(0.5 < x < 0.52, 0.002, 1)*grad(u))", (*LINE, *CLOSED)),
        (
            "conv(exp(-(x^2 + y^2)/0.01), u) + conv(cos(2*pi*x), u) + conv(1, u) + conv(x*exp(-99*(x^2 + y^2)), u)",
            PLATE,
        ),
        ("conv(x^2, u) + conv(if(x != 0, log(abs(x)), 0), u) + conv(abs(x) < 0.105, u)", (*LINE, *BOUNDARIES)),
        ("div((1 + x)*grad(u) + u*grad(cos(2*pi*x))) + dx(if(x < 0.5, 1, 2)*u) + dx(y*u) + dy(abs(y - 0.5)*u)", PLATE),
    ],
)
def test_a_sound_problem_draws_no_warning(solve, equation, flags):
    assert not warnings(solve, equation, *flags)


def test_two_ranks_warn_alike(solve):
    problem = ("conv(exp(-4*abs(x)), u) + dx(x*u) + (0.301 < x < 0.304)", *LINE)
    alone = warnings(solve, *problem)
    assert len(alone) == 3
    assert warnings(solve, *problem, ranks=2) == alone
