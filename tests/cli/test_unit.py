"""unit() on several ranks, across a resume, and where it is refused."""

import numpy as np
import pytest
from conftest import RDSOLVE, Results, execute

FLOW = "div(unit(grad(u)))"
BOX = ("-rd_fields", "u", "-rd_initial_u", "sin(7*x)*cos(5*y) + (x + y < 1)", "-da_grid_x", 20, "-da_grid_y", 18)
BOX += ("-rd_bc", "noflux")
DISK = ("-rd_region", "hypot(x - 0.5, y - 0.5) < 0.45", "-rd_wall_region_u", "value = 0")
RUN = (*BOX, "-ts_max_time", 0.02, "-rd_accuracy", 1e-3)


@pytest.mark.parametrize("where", [(), DISK])
def test_ranks_agree(solve, where):
    flags = (*BOX, *where, "-rd_equation_u", f"{FLOW} + 0.1*lap(u)", "-ts_dt", 0.01, "-ts_max_time", 0.02)
    assert solve(*flags, ranks=2).field() == pytest.approx(solve(*flags).field(), abs=2e-4, nan_ok=True)


def test_a_resumed_run_goes_on_exactly(solve):
    flags = (*RUN, "-rd_equation_u", FLOW, "-rd_wall_x_u", "value = 0")
    folder = solve(*flags, "-ts_max_steps", 20).folder
    execute(RDSOLVE, "-rd_resume", folder, "-ts_max_steps", 1000)
    assert np.array_equal(Results(folder).field(), solve(*flags).field())


@pytest.mark.parametrize(
    ("equation", "flags", "cause"),
    [
        ("dot(unit(grad(u)), grad(u))", (), "only within div"),
        ("div(unit(u*grad(u)))", (), "a factor that varies outside it"),
        ("div(tensor(1, 0, 0, 2)*unit(grad(u)))", (), "a tensor cannot multiply unit()"),
        ("lap(u) - " + FLOW, (), "the term with unit() sharpens"),
        ("div((x - 0.5)*unit(grad(u)))", (), "must not be negative"),
        (f"old({FLOW})", (), "old() cannot hold unit()"),
        (FLOW, ("-rd_record_k", FLOW), "only in an equation"),
        (FLOW, ("-rd_complex", "u"), "must be real"),
        (FLOW, ("-rd_laplacian", "spectral"), "use -rd_laplacian fd"),
        (FLOW, ("-rd_solver", "newton-krylov"), "unit() needs pdhg"),
        (FLOW, ("-ts_type", "rk"), "does not suit unit()"),
        (FLOW, ("-rd_eigenvalues", 2), "have no Jacobian"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(refuse, equation, flags, cause):
    assert cause in " ".join(refuse(*RUN, "-rd_equation_u", equation, *flags).split())
