"""Bad input ends with status 2 and a short message that names the cause, before anything is written."""

import shlex

import pytest
from conftest import RDSOLVE, execute

GOOD = shlex.split(
    "-rd_model allen-cahn -da_grid_x 8 -da_grid_y 8 -rd_domain 0,1 -rd_initial_u 0.5 -ts_dt 0.01 -ts_max_time 0.02"
)

# Flags that spoil the good run, and what the message must hold.
BAD = {
    "-rd_model alen-cahn": ["alen-cahn", "allen-cahn"],
    "-rd_modle allen-cahn": ["-rd_modle", "-rd_model"],
    "-rd_solver newton-krilov": ["newton-krilov", "newton-krylov"],
    "-rd_compare pdhg,newton-sro": ["newton-sro", "newton-sor"],
    "-rd_bc nuemann": ["-rd_bc", "neumann"],
    "-rd_param_kappa 1": ["kappa", "allen-cahn"],
    "-rd_param_a -1": ["-rd_param_a"],
    "-rd_model schnakenberg -rd_initial_v 1 -rd_param_d2 -1": ["-rd_param_d2"],
    "-rd_param_a 0,5": ["-rd_param_a", "0,5"],
    "-rd_param_A 1 -rd_param_a 2": ["-rd_param_A", "-rd_param_a", "case"],
    "-options_file absent.opts": ["absent.opts"],
    "-options_file cahn-hiliard-circles": ["cahn-hilliard-circles"],
    "-options_file_yaml absent.yaml": ["absent.yaml"],
    "-rd_data_k absent.npy -rd_initial_u k": ["-rd_data_k", "absent.npy", "No such file"],
    "-rd_resume absent": ["-rd_resume", "absent"],
    "-rd_initial_u 'sin(x'": ["-rd_initial_u", "sin(x", "^"],
    "-rd_initial_u 'sqrt(x-2)'": ["-rd_initial_u"],
    "-rd_initial_u x + 1": ['"+"', "quote"],
    "-rd_initial_u": ["-rd_initial_u"],
    "-rd_dim 4": ["-rd_dim"],
    "-da_grid_x 0": ["-da_grid_x"],
    "-da_grid_y -8": ["-da_grid_y"],
    "-rd_domain 1,1": ["-rd_domain"],
    "-ts_dt 0": ["-ts_dt"],
    "-ts_dt -0.1": ["-ts_dt"],
    "-ts_dt 0,5": ["-ts_dt", "0,5"],
    "-ts_max_tiem 1": ["-ts_max_tiem", "-ts_max_time"],
    "-snes_rtol 1/200": ["-snes_rtol", "1/200"],
    "-ts_adapt_safety 0,5": ["-ts_adapt_safety", "0,5"],
    "-ts_type bueler": ["-ts_type", "beuler"],
}


@pytest.mark.parametrize("flags", BAD)
def test_bad_input_is_refused_with_its_cause(refuse, flags):
    message = refuse(*GOOD, *shlex.split(flags))
    assert message.startswith("rdsolve: ")
    assert len(message.splitlines()) <= 4
    assert all(part in message for part in BAD[flags]), message


@pytest.mark.parametrize("flags", ["-options_file absent.opts", "-rd_model alen-cahn", "-ts_max_tiem 1"])
def test_many_ranks_give_one_message(refuse, flags):
    assert refuse(*GOOD, *shlex.split(flags), ranks=3).count("rdsolve: ") == 1


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    assert "file/results" in execute(RDSOLVE, *GOOD, "-rd_output_dir", "file/results", cwd=tmp_path, status=2).stderr


def test_a_folder_with_results_is_refused_and_left_as_it_is(solve):
    folder = solve(*GOOD).folder
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert "-rd_overwrite" in execute(RDSOLVE, *GOOD, "-rd_output_dir", folder, status=2).stderr
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
