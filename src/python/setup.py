"""Builds the C libraries with the project's own makefiles, and puts them into the package.

RDSOLVE_BUILD names a build folder to reuse. With RDSOLVE_INSTALLED set, the package holds no copy of the libraries or
of the command, and uses those that `make install` has put where the linker's run path leads. An editable
installation builds in build/editable, and links the package's sources to it.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py
from setuptools.command.sdist import sdist

try:
    from setuptools.command.bdist_wheel import bdist_wheel
except ImportError:  # before setuptools 70.1
    from wheel.bdist_wheel import bdist_wheel

HERE = Path(__file__).resolve().parent
ROOT = HERE / "project" if (HERE / "project").is_dir() else HERE.parents[1]  # the first in a source distribution
INSTALLED = bool(os.environ.get("RDSOLVE_INSTALLED"))
SCRATCH = tempfile.TemporaryDirectory()  # so that nothing stale is packed, and the sources stay clean


def advice() -> str:
    """The packages are those that the makefile itself would install."""
    listed = re.findall(r"^BUILD_PACKAGES :=((?:.*\\\n)*.*)", (ROOT / "makefile").read_text(), re.MULTILINE)[0]
    packages = " ".join(word for word in re.findall(r"[a-z][\w.+-]+", listed) if word != "if")
    return (
        "rdsolve is built with make, a C compiler, PETSc, SLEPc and FFTW. On Debian or Ubuntu, install them with\n"
        f"    sudo apt install make {packages}\n"
        "With conda, activate an environment made from the project's environment.yml. For a PETSc of your own, set "
        "PETSC_DIR and SLEPC_DIR."
    )


class BuildWithLibraries(build_py):
    def run(self) -> None:
        super().run()
        default = Path("build", "editable") if self.editable_mode else Path(SCRATCH.name, "c")
        build = (ROOT / (os.environ.get("RDSOLVE_BUILD") or default)).resolve()
        folder = build.relative_to(ROOT) if ROOT in build.parents else build  # as make itself has named it
        command = ["make", f"-j{os.cpu_count() or 1}", "-f", "src/build.mk", f"BUILD={folder}", "python"]
        if not shutil.which("make") or subprocess.run(command, cwd=ROOT, check=False).returncode:
            raise SystemExit(f"error: the C libraries could not be built.\n{advice()}")
        built = build / "python" / "rdsolve" / "native"
        if self.editable_mode:
            link = HERE / "rdsolve" / "native"
            link.unlink(missing_ok=True)
            link.symlink_to(os.path.relpath(built, link.parent))
            return
        native = Path(self.build_lib, "rdsolve", "native")
        unwanted = shutil.ignore_patterns("bin", "share", "*.so.*") if INSTALLED else None
        shutil.copytree(built, native, ignore=unwanted, dirs_exist_ok=True)
        if INSTALLED:
            (native.parent / "__main__.py").unlink()


class SourcesWithLibraries(sdist):
    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, files)
        unwanted = shutil.ignore_patterns(Path(base_dir).name, "__pycache__", "*.egg-info", "dist", "native")
        for name in ("include", "options", "src", "tests"):  # src/build.mk includes the makefiles of the tests
            shutil.copytree(ROOT / name, Path(base_dir, "project", name), ignore=unwanted)
        shutil.copy(ROOT / "makefile", Path(base_dir, "project"))


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


class WithLibraries(Distribution):
    def has_ext_modules(self) -> bool:
        return True


setup(
    version=re.findall(r'define RD_VERSION "(.*)"', (ROOT / "include" / "rdsolve.h").read_text())[0],
    entry_points={"console_scripts": [] if INSTALLED else ["rdsolve = rdsolve.__main__:main"]},
    distclass=WithLibraries,
    cmdclass={"build_py": BuildWithLibraries, "sdist": SourcesWithLibraries, "bdist_wheel": WheelForAnyPython},
    options={
        "build": {"build_base": SCRATCH.name},
        "egg_info": {} if "sdist" in sys.argv else {"egg_base": SCRATCH.name},
    },
)
