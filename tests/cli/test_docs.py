"""Every command in the README and in docs/ is run, those of a page one after another in one shell.

A command is each line of a block marked sh, and any other line of a block, or text in backticks, that starts like one
of PROGRAMS. The tables below say all that is changed in it.
"""

import os
import re
import shlex

import pytest
from conftest import BUILD, RDSOLVE, ROOT, execute

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These need the network or change the machine, and are the only commands that are passed over.
NOT_RUN = r"sudo|apt|apt-get|git|pip|pipx|conda|mamba|micromamba|rattler-build|jupyter|python3? -m (pip|venv|build)"
PROGRAMS = rf"(rdsolve|mpiexec|make|cc|export|{NOT_RUN}) \S|(build|\.)/\S+ [-$\w]|make$|[a-z]+=\""
# What stands for a user's own words.
PLACEHOLDERS = {
    r" \[[^]]*\]| \.\.\.(?=\s|$)": "",
    r"\bCASE\b(?!=)": "schnakenberg",
    r"\bDIR\b": "output/schnakenberg",
    r"/usr/local\b": "$HOME/.local",
    r"^mpiexec -n \d+": "mpiexec -n 2",
}
# The programs get these after their own flags. A resumed run keeps its grid, and takes one step more. A fit is whole.
SMALL = "-da_grid_x 24 -da_grid_y 24 -da_grid_z 24 -ts_max_steps 2"
SHIMS = {
    "bin/rdsolve": f"""
        for word; do [ "$word" != -rd_resume ] || exec {shlex.quote(str(RDSOLVE))} "$@" -ts_max_steps 3; done
        for word; do [ "$word" != -rd_fit ] || exec {shlex.quote(str(RDSOLVE))} "$@"; done
        [ $# -gt 0 ] || set -- schnakenberg
        exec {shlex.quote(str(RDSOLVE))} "$@" {SMALL}""",
    # A target takes minutes or installs packages, so make only shows that it has one.
    "bin/make": f'PATH=$REAL_PATH exec make -n -C {shlex.quote(str(ROOT))} "$@" >/dev/null',
}
TUTORIALS = {"program": "bratu", "your-program": "bratu"}
TUTORIALS.update({f"build/petsc-tutorials/{name}": name for name in ("bratu", "gray-scott", "snes-ex9")})


def commands(page):
    found, language = [], None
    for line in re.sub(r"\\\n\s*", "", page.read_text()).splitlines():
        if line.lstrip().startswith("```"):
            language = line.strip()[3:] if language is None else None
        elif language == "sh":
            found += [line.strip()] if line.split("#")[0].strip() else []
        elif not language:
            in_block = language == "" or line.startswith("    ")
            texts = [line.strip()] if in_block else re.findall("`([^`]+)`", line)
            found += [text for text in texts if re.match(PROGRAMS, text)]
    return found


def script(page):
    lines = ["set -ex"]
    for line in commands(page):
        for placeholder, word in PLACEHOLDERS.items():
            line = re.sub(placeholder, word, line)
        if earlier := re.search(r"(?:-rd_resume |rdsolve )output/([\w-]+)", line):
            lines.append(f"[ -d output/{earlier[1]} ] || rdsolve {earlier[1]}")
        if not re.match(f"({NOT_RUN}) ", line):
            lines.append(line)
    return "\n".join(lines)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A user's home, with rdsolve installed in .local."""
    folder = tmp_path_factory.mktemp("home")
    install = ["-f", "src/build.mk", "-o", "product", "install", f"PREFIX={folder}/.local", f"BUILD={BUILD}"]
    execute("make", *install, cwd=ROOT, env={"MAKEFLAGS": ""})
    return folder


def lay_out(folder):
    """A checkout as the pages suppose it, with a program of the user's own."""
    shims = {f"build/{name}": body for name, body in SHIMS.items()}
    for name, tutorial in TUTORIALS.items():
        shims[name] = f'exec {shlex.quote(str(BUILD / "petsc-tutorials" / tutorial))} "$@" {SMALL} -da_refine 1'
    for name, body in shims.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    links = {"build/lib": BUILD / "lib", "build/tutorials": BUILD / "tutorials", "options": ROOT / "options"}
    for name, target in {**links, "src": ROOT / "src", "program.c": ROOT / "src/tutorials/steady.c"}.items():
        (folder / name).symlink_to(target)


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_the_commands_of_a_page_work(page, home, tmp_path):
    if not (BUILD / "petsc-tutorials").exists() and any(name in script(page) for name in TUTORIALS):
        pytest.skip("this PETSc came without its tutorials")
    lay_out(tmp_path)
    paths = {"PATH": f"{tmp_path}/build/bin:{os.environ['PATH']}", "REAL_PATH": os.environ["PATH"], "MAKEFLAGS": ""}
    env = {**paths, "HOME": str(home), "PKG_CONFIG_PATH": f"{home}/.local/lib/pkgconfig"}
    done = execute("bash", "-c", script(page), cwd=tmp_path, env=env)
    assert not re.search("was not used|not an option that", done.stderr), done.stderr


def test_commands_are_found_in_each_form(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "Run `rdsolve a`, not `rdsolve` or `-ts_dt 1`.\n\n    mpiexec -n 4 rdsolve \\\n      b\n    U = U - F\n\n"
        "```sh\n# first\nls\n```\n\n```python\nmake = 1\n```\n\n```\n./program -c\n```\n"
    )
    assert commands(page) == ["rdsolve a", "mpiexec -n 4 rdsolve b", "ls", "./program -c"]


def test_the_page_of_options_has_each_that_help_lists():
    listed = set(re.findall(r"^  (-\w+)", execute(RDSOLVE, "-help", "all").stdout, re.MULTILINE))
    page = set(re.findall(r"-\w+", (ROOT / "docs" / "options.md").read_text()))
    assert len(listed) > 30 and listed - page == set()
