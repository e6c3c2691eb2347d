"""Runs each cmocka program. Those named test_parallel_* also run on several ranks."""

import pytest
from conftest import BUILD, ROOT, execute

PROGRAMS = sorted(path.stem for path in (ROOT / "tests" / "unit").glob("test_*.c"))
RUNS = [(name, ranks) for name in PROGRAMS for ranks in ((1, 2, 3) if name.startswith("test_parallel_") else (1,))]


@pytest.mark.parametrize(("name", "ranks"), RUNS)
def test_cmocka(name, ranks, tmp_path):
    done = execute(BUILD / "tests" / name, ranks=ranks, cwd=tmp_path, env={"RD_SOURCE_DIR": str(ROOT)})
    assert "[  PASSED  ]" in done.stdout + done.stderr
