"""The rdsolve command that comes with the package: `rdsolve ...`, or `python -m rdsolve ...`."""

import os
import sys

from ._native import FOLDER


def main() -> None:
    os.execv(FOLDER / "bin" / "rdsolve", ["rdsolve", *sys.argv[1:]])


if __name__ == "__main__":
    main()
