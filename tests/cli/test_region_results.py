"""The files of a run in a region, and what a resume may change of boundaries and shapes."""

import numpy as np
import pytest
from folders import resume
from PIL import Image

DISK = (
    *("-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_domain", "-1,1", "-da_grid_x", 16, "-da_grid_y", 16),
    *("-rd_region", "(x - 0.1)^2 + y^2 < r^2", "-rd_param_r", 0.8, "-rd_bc", "neumann", "-ts_dt", 0.01),
    *("-rd_initial_u", "1 + x*y + y", "-ts_max_time", 0.05),
)


def test_the_outside_is_nan_in_snapshots_and_transparent_in_pictures(solve):
    results = solve(*DISK, ranks=2)
    x = (np.arange(16) + 0.5) / 8 - 1
    outside = (x - 0.1) ** 2 + x[:, None] ** 2 >= 0.64
    assert np.array_equal(np.isnan(results.field()), outside)
    with Image.open(results.folder / "images" / "u_000001.png") as image:
        assert np.array_equal(np.asarray(image.convert("RGBA"))[-16::-32, 16::32, 3] == 0, outside)
        assert float(image.text["max"]) == np.nanmax(results.field())
    again = solve(*DISK, "-rd_initial_file", results.snapshots[-1])
    np.testing.assert_array_equal(again.field(snapshot=0), results.field())


def test_a_run_in_a_region_resumes_as_if_unbroken_but_not_in_another_region(solve):
    folder = solve(*DISK, "-ts_max_time", 0.02).folder
    assert "it has the region" in resume(folder, "-rd_param_r", 0.7, status=2).stderr
    results = resume(folder, "-ts_max_time", 0.05, ranks=2)
    np.testing.assert_allclose(results.field(), solve(*DISK).field(), rtol=0, atol=1e-7)


def test_a_boundaries_value_may_change_on_a_resume_and_its_kind_may_not(solve):
    rod = ("-rd_fields", "u", "-rd_equation_u", "lap(u)", "-rd_dim", 1, "-da_grid_x", 16, "-rd_initial_u", 0)
    folder = solve(*rod, "-rd_wall_xhi_u", "flux = 2", "-ts_dt", 0.1, "-ts_max_time", 1).folder
    for flags in (("-rd_wall_xhi_u", "slope = 2"), ("-rd_geometry", "spherical"), ("-ts_init_time", 0.5)):
        message = resume(folder, *flags, status=2).stderr
        assert "another problem" in message and flags[0][:8] in message
    results = resume(folder, "-rd_wall_xhi_u", "flux = 0", "-ts_max_time", 2)
    assert "-rd_wall_xhi_u changes" in results.stderr
    assert results.summary["fields"]["u"]["mean"] == pytest.approx(2, rel=1e-7)
