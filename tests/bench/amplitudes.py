"""A complex field against its two real ones, typed by hand; and what records add to a run."""

from collections.abc import Iterator

from rows import Row, time_ratio

COMPLEX: list[object] = ["-rd_fields", "A", "-rd_complex", "A", "-rd_initial_A", "f + 1j*g"]
COMPLEX += ["-rd_equation_A", "A + (1 + 0.5j)*lap(A) - (1 - 0.8j)*abs(A)^2*A"]
REAL: list[object] = ["-rd_fields", "u,v", "-rd_initial_u", "f", "-rd_initial_v", "g", "-rd_let_m", "u^2 + v^2"]
REAL += ["-rd_equation_u", "u + lap(u) - 0.5*lap(v) - m*(u + 0.8*v)"]
REAL += ["-rd_equation_v", "v + lap(v) + 0.5*lap(u) - m*(v - 0.8*u)"]
SPIRALS: list[object] = ["-rd_let_f", "tanh(8*sin(x/16))/2", "-rd_let_g", "tanh(8*sin(y/16))/2"]
SPIRALS += ["-rd_domain", "0,32*pi", "-da_grid_x", 256, "-da_grid_y", 256, "-ts_max_time", 10, "-rd_accuracy", 1e-5]


def amplitudes() -> Iterator[Row]:
    for laplacian in "fd", "spectral":
        common = [*SPIRALS, "-rd_laplacian", laplacian]
        work = f"complex field / two real ones: Ginzburg-Landau, {laplacian}"
        yield time_ratio(work, [*COMPLEX, *common], [*REAL, *common], "at most", 1.05)
    plain = [*COMPLEX, *SPIRALS]
    measured = [*plain, "-rd_record_power", "mean(abs(A)^2)", "-rd_stop", "power > 2"]
    yield time_ratio("with a record and a stop / without: Ginzburg-Landau", measured, plain, "at most", None)
