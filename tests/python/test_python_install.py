"""pip, in fresh virtual environments. The quick tests reuse the built objects and the system's packages."""

import os
import shutil
import sys
import zipfile

import pytest
from conftest import BUILD, ROOT, execute

PIP = ("-m", "pip", "--disable-pip-version-check", "--quiet")
CLEAN = {"PYTHONPATH": "", "MPLBACKEND": "agg", "MAKEFLAGS": ""}
SOLVE = """
import sys, rdsolve
assert rdsolve.__file__.startswith(sys.prefix)
run = rdsolve.solve("allen-cahn-disk", points=(24, 10), time=0.01, output="run", overwrite=True)
assert (rdsolve.load("run")["u"] == run["u"]).all()
"""
PLOT = "run.plot().savefig('u.png')\n"
H5PY = "import h5py\n"
READ = "assert (h5py.File('run/snapshots/000000.h5')['u'][...] == run['u'][0]).all()\n"


def environment(folder, *flags):
    execute(sys.executable, "-m", "venv", *flags, folder, env=CLEAN)
    return folder / "bin" / "python"


def checkout(folder):
    shutil.copytree(ROOT, folder, ignore=lambda at, names: {"build", "output", ".git"} if at == str(ROOT) else ())
    return folder


def test_a_wheel_stands_alone(tmp_path):
    build = (*PIP, "wheel", "--no-build-isolation", "--no-deps", "-w", tmp_path, ROOT / "src" / "python")
    execute(sys.executable, *build, env={**CLEAN, "RDSOLVE_BUILD": str(BUILD)})
    (wheel,) = tmp_path.glob("rdsolve-*-py3-none-linux*.whl")
    assert "rdsolve/py.typed" in zipfile.ZipFile(wheel).namelist()
    python = environment(tmp_path / "venv", "--system-site-packages", "--without-pip")
    execute(python, *PIP, "install", "--no-index", wheel, env=CLEAN)
    mapped = "print(open('/proc/self/maps').read())"
    assert str(BUILD / "lib") not in execute(python, "-c", SOLVE + PLOT + mapped, cwd=tmp_path, env=CLEAN).stdout
    assert (tmp_path / "u.png").stat().st_size
    assert str(tmp_path / "venv") in execute(python.with_name("rdsolve"), "-help", env=CLEAN).stdout


def test_an_editable_installation_follows_the_sources(tmp_path):
    python, project = environment(tmp_path / "venv", "--system-site-packages", "--without-pip"), tmp_path / "project"
    for name in ("include", "src/python"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("native"))
    (project / "src" / "build.mk").write_text(f"python:\n\tmkdir -p $(BUILD) && ln -s {BUILD}/python $(BUILD)\n")
    execute(python, *PIP, "install", "--no-index", "--no-build-isolation", "-e", project / "src/python", env=CLEAN)
    with (project / "src/python/rdsolve/__init__.py").open("a") as file:
        file.write("EDITED = True\n")
    execute(python, "-c", SOLVE.replace("__file__.startswith(sys.prefix)", "EDITED"), cwd=tmp_path, env=CLEAN)
    assert "rdsolve" in execute(python.with_name("rdsolve"), "-version", env=CLEAN).stdout


def test_without_petsc_pip_says_what_to_install(tmp_path):
    (tmp_path / "pkg-config").write_text("#!/bin/sh\nexit 1\n")  # conda's own finds its packages whatever it is told
    (tmp_path / "pkg-config").chmod(0o755)
    hidden = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PETSC_DIR": "", "CONDA_PREFIX": ""}
    build = (*PIP, "wheel", "--no-build-isolation", "--no-deps", "-w", tmp_path, ROOT / "src" / "python")
    done = execute(sys.executable, *build, env={**CLEAN, **hidden}, status=1)
    assert "does not find: PETSc" in done.stderr and "apt install make gcc" in done.stderr
    assert "petsc-dev" in done.stderr and "slepc-dev" in done.stderr


@pytest.mark.long
@pytest.mark.parametrize("source", ["git", "wheel"])
def test_it_solves_and_plots_with_the_checkout_removed(source, tmp_path):
    """The wheel is built from the source distribution, and all else comes from the package index."""
    python, project = environment(tmp_path / "venv"), checkout(tmp_path / "project")
    slow = {"env": CLEAN, "timeout": 1800}
    if source == "git":
        for words in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "All"]):
            execute("git", *words, cwd=project)
        package = f"git+{project.as_uri()}#subdirectory=src/python"
    else:
        execute(python, *PIP, "install", "build", **slow)
        execute(python, "-m", "build", "--outdir", tmp_path, project / "src" / "python", **slow)
        (package,) = tmp_path.glob("*.whl")
    execute(python, *PIP, "install", package, **slow)
    shutil.rmtree(project)
    assert "pip install matplotlib" in execute(python, "-c", SOLVE + PLOT, cwd=tmp_path, env=CLEAN, status=1).stderr
    execute(python, *PIP, "install", "matplotlib", "h5py", "mpi4py", **slow)
    others = H5PY + "from mpi4py import MPI\n"
    for text, ranks in ((others + SOLVE + READ, 2), (SOLVE + others + READ, 2), (SOLVE + H5PY + READ + PLOT, 1)):
        execute(python, "-c", text, cwd=tmp_path, env=CLEAN, ranks=ranks)
    assert (tmp_path / "u.png").stat().st_size
