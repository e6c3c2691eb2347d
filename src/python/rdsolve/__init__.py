"""Stiff reaction-diffusion and phase-field equations on a box.

>>> run = rdsolve.solve({"u": "0.01*lap(u) + u - u^3"}, initial={"u": "random(-0.1, 0.1)"},
...                     domain=[(0, 8), (0, 4)], points=(128, 64), time=10, accuracy=1e-4)
>>> run["u"].shape
(2, 64, 128)
>>> run.plot()

`solve` runs a problem, `load` reads a folder of results, and both give a `Run`. A `Problem` is solved many times.
"""

from ._branch import Branch
from ._dispersion import Dispersion
from ._fit import Fit
from ._folder import load
from ._native import VERSION as __version__
from ._problem import Problem
from ._run import Run, RunFailed, RunWarning
from ._solve import solve

__all__ = ["Branch", "Dispersion", "Fit", "Problem", "Run", "RunFailed", "RunWarning", "__version__", "load", "solve"]
