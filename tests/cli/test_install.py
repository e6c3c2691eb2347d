"""make install, make uninstall and make dist, and what the libraries export."""

import re
import shlex
import shutil
import tarfile

import pytest
from conftest import BUILD, ROOT, Results, execute

VERSION = re.search(r'RD_VERSION "(.*)"', (ROOT / "include" / "rdsolve.h").read_text())[1]
# As from a user's shell, and not from within make test.
FRESH = {"MAKEFLAGS": "", "MFLAGS": "", "MAKELEVEL": "0", "BUILD": "build", "SANITIZE": "", "LD_LIBRARY_PATH": ""}


def make(folder, *args, **options):
    return execute("make", *args, cwd=folder, env=FRESH, timeout=900, **options)


def files(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir()}


@pytest.mark.parametrize(("name", "others"), [("pdhg", {"PetscDLLibraryRegister_pdhg"}), ("rdsolve", set())])
def test_library_exports_exactly_its_header(name, others):
    library = BUILD / "lib" / f"lib{name}.so"
    declared = set(re.findall(r"^PETSC_EXTERN [^(\[]*?(\w+)[(\[]", (ROOT / "include" / f"{name}.h").read_text(), re.M))
    symbols = {line.split()[-1] for line in execute("nm", "-D", "--defined-only", library).stdout.splitlines()}
    private = {symbol for symbol in symbols if re.fullmatch(rf"(PDHGPrivate\w+@@)?PDHG_PRIVATE_{VERSION}", symbol)}
    assert bool(private) == (name == "pdhg")  # what librdsolve alone links to
    assert {symbol for symbol in symbols - private if not symbol.startswith("__odr_asan")} == declared | others
    assert f"soname: [lib{name}.so.{VERSION.split('.')[0]}]" in execute("readelf", "-d", library).stdout


def test_transforms_are_compiled_once():
    imported = execute("nm", "-D", "--undefined-only", BUILD / "lib" / "librdsolve.so").stdout
    assert f"PDHGPrivateFFTForward@PDHG_PRIVATE_{VERSION}" in imported
    assert "fftw_execute" not in imported


def unpack_archive(folder):
    make(ROOT, "dist", f"BUILD={folder}")
    with tarfile.open(folder / f"rdsolve-{VERSION}.tar.gz") as archive:
        archive.extractall(folder)
    return folder / f"rdsolve-{VERSION}"


def check_installation(prefix, package, source, folder):
    """rdsolve runs a case by name, and a tutorial builds with the plain compiler and pkg-config's flags alone."""
    folder.mkdir()
    small = ("-da_grid_x", 16, "-da_grid_y", 16, "-ts_max_steps", 2)
    execute(prefix / "bin" / "rdsolve", "allen-cahn-disk", *small, cwd=folder, env=FRESH)
    assert Results(folder / "output" / "allen-cahn-disk").summary["steps"] == 2

    env = {**FRESH, "PKG_CONFIG_PATH": str(prefix / "lib" / "pkgconfig")}
    assert execute("pkg-config", "--modversion", package, env=env).stdout.strip() == VERSION
    flags = shlex.split(execute("pkg-config", "--cflags", "--libs", package, env=env).stdout)
    execute("cc", prefix / "share" / "rdsolve" / "tutorials" / source, *flags, "-o", "tutorial", cwd=folder)
    return execute(folder / "tutorial", cwd=folder, env=FRESH).stdout


def clone(folder, unpacked):
    """Of the repository, or of a new one if the tests themselves came from an archive."""
    origin = ROOT
    if not (ROOT / ".git").exists():
        origin = shutil.copytree(unpacked, folder / "origin")
        for words in ("init -q", "add .", "-c user.name=test -c user.email= commit -qm Import"):
            execute("git", *words.split(), cwd=origin)
    execute("git", "clone", "-q", origin.as_uri(), folder / "clone")
    return folder / "clone"


def sources(tree):
    return {name: (tree / name).read_bytes() for name in files(tree) if name.startswith(("src/", "include/"))}


def install_staged(source, stage, prefix):
    """As a package would, and then uninstalls from the stage."""
    places = (f"PREFIX={prefix}", f"DESTDIR={stage}")
    make(source, "install", "CFLAGS=-O0", *places)
    assert not prefix.exists()
    staged = stage / prefix.relative_to("/")
    shutil.copytree(staged, prefix, symlinks=True)
    assert files(prefix / "share" / "rdsolve" / "options") == files(ROOT / "options")
    assert (prefix / "share" / "doc" / "rdsolve" / "docs" / "petsc.md").exists()

    (staged / "share" / "rdsolve" / "options" / "mine.opts").touch()
    make(source, "uninstall", *places)
    assert files(staged) == {"share/rdsolve/options/mine.opts"}


@pytest.mark.long
def test_archive_and_clone_install_and_need_no_build_tree(tmp_path):
    unpacked = unpack_archive(tmp_path)
    cloned = clone(tmp_path, unpacked)
    install_staged(unpacked, tmp_path / "stage", tmp_path / "a prefix")
    if sources(cloned) == sources(unpacked):  # the same sources need not be compiled twice
        for part in ("generated", "obj"):
            shutil.copytree(unpacked / "build" / part, cloned / "build" / part, copy_function=shutil.copy)
    make(cloned, "install", "CFLAGS=-O0", "PREFIX=../prefix")
    shutil.rmtree(unpacked)
    shutil.rmtree(cloned)

    printed = check_installation(tmp_path / "a prefix", "pdhg", "steady.c", tmp_path / "here")
    assert float(printed.split("error:")[1]) < 1e-7
    printed = check_installation(tmp_path / "prefix", "rdsolve", "model.c", tmp_path / "there")
    assert float(printed.split("speed:")[-1]) == pytest.approx(2**0.5 / 4, rel=0.01)


def test_petsc_dir_and_slepc_dir_choose_the_installations(tmp_path):
    """Each stands in for an installation by a pkg-config file that names its own folders."""
    for name, place in (("PETSc", "PETSc/arch"), ("SLEPc", "SLEPc")):
        folder = tmp_path / place / "lib" / "pkgconfig"
        folder.mkdir(parents=True)
        (folder / f"{name}.pc").write_text(
            f"ccompiler=mpicc\nName: {name}\nDescription:\nVersion: 3.18\n"
            f"Cflags: -I{tmp_path / place}/include\nLibs: -L{tmp_path / place}/lib -l{name}\n"
        )
    places = (f"PETSC_DIR={tmp_path / 'PETSc'}", "PETSC_ARCH=arch", f"SLEPC_DIR={tmp_path / 'SLEPc'}")
    commands = make(ROOT, "-f", "src/build.mk", "--dry-run", "install", f"BUILD={tmp_path / 'build'}", *places).stdout
    for place in ("PETSc/arch", "SLEPc"):
        assert f"{tmp_path / place}/include" in commands
        assert f"-Wl,-rpath,{tmp_path / place}/lib" in commands
    assert "/usr/lib/petscdir" not in commands
