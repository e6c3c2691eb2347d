# %% [markdown]
# # rdsolve from Python
# Run this as a script, or open it as a notebook in VS Code, Spyder or JupyterLab with Jupytext: each `# %%` starts a
# cell. It needs matplotlib and SciPy.

# %%
import matplotlib.pyplot as plt
import numpy as np
import rdsolve
from scipy.optimize import minimize

# %% [markdown]
# ## A pattern from a typed equation
# The Swift-Hohenberg equation grows stripes of wavelength 2π out of noise. Type the time derivative, and ask for an
# accuracy; rdsolve chooses the solver and the steps. The box is periodic unless `bc` says otherwise.

# %%
stripes = rdsolve.solve(
    {"u": "r*u - u - 2*lap(u) - lap(lap(u)) - u^3"},
    parameters={"r": 0.3},
    initial={"u": "random(-0.1, 0.1)"},
    domain=[(0, 60), (0, 40)],
    points=(96, 64),
    times=np.arange(5, 61, 5),
    accuracy=1e-3,
)
print(stripes)
stripes.plot(cmap="RdBu")

# %% [markdown]
# `stripes["u"]` is a NumPy array of shape (snapshots, ny, nx), and `stripes.animate()` plays it. Its spectrum gives
# the wavelength.

# %%
power = abs(np.fft.fft2(stripes["u"][-1])) ** 2
waves = np.hypot(np.fft.fftfreq(96, 60 / 96), np.fft.fftfreq(64, 40 / 64)[:, None])
print(f"wavelength: {1 / np.average(waves, weights=power):.3f}")

# %% [markdown]
# ## An initial condition from an array
# An array has a row for each y, and its shape sets the grid. Between boundaries, the points are the cells' centres.
# Here a drop of dye spreads in a closed dish of 30 by 20 mm, and fades.

# %%
x, y = np.meshgrid((np.arange(48) + 0.5) * 30 / 48, (np.arange(32) + 0.5) * 20 / 32)


def drop(diffusivity: float, t: float) -> np.ndarray:
    """The exact solution, far from the boundaries."""
    spread = 4 + 4 * diffusivity * t
    return 4 / spread * np.exp(-((x - 13) ** 2 + (y - 10) ** 2) / spread - 0.01 * t)


dish: dict = {"domain": [(0, 30), (0, 20)], "bc": "noflux", "times": [10, 20, 30], "accuracy": 1e-5}
dish["initial"] = drop(0, 0)
dye = rdsolve.Problem({"c": "D*lap(c) - k*c"}, parameters={"D": 0.02, "k": 0.02}, **dish)
dye.solve().plot(time=10)

# %% [markdown]
# ## A diffusivity from photographs
# The "photographs" are the exact solution for D = 0.08 mm²/s, with noise. The fit starts from the problem's values,
# and gives standard errors. They leave out the grid's error, which shows in the last digits.

# %%
noise = np.random.default_rng(1).normal(0, 0.005, (3, 32, 48))
photographs = np.array([drop(0.08, t) for t in (10, 20, 30)]) + noise

fit = dye.fit({"c": photographs}, free={"D": (0, None), "k": None})
print(fit)
print(f"diffusivity: {fit.values['D']:.4f}")
fit.plot()

# %% [markdown]
# ## A loss of your own
# `gradient` differentiates any loss, given its slope in the snapshots. This one forgives specks of dust.

# %%
dusty = photographs.copy()
dusty[:, 14:18:3, 16:26:3] = 1


def loss(run: rdsolve.Run) -> tuple[float, dict[str, np.ndarray]]:
    misfit = np.zeros_like(run["c"])
    misfit[1:] = (run["c"][1:] - dusty) / 0.01
    return np.log1p(misfit**2).sum(), {"c": 2 * misfit / (1 + misfit**2) / 0.01}


best = minimize(
    lambda guess: dye.gradient(loss, ["D", "k"], at=guess),
    [0.02, 0.02],
    jac=True,
    bounds=[(0.01, 1), (0, 0.1)],
    tol=1e-5,
)
print(f"robust: {best.x[0]:.4f}")

# %% [markdown]
# ## A map of the diffusivity
# Now the gel has a patch where the dye spreads twice as fast, and stripes of dye are photographed as they blur. One
# sweep back gives the gradient in all 1536 values of the map.

# %%
dish["initial"] = 2 + np.cos(np.pi * x / 5) + np.cos(np.pi * y / 4)
gel = rdsolve.Problem({"c": "div(D*grad(c))"}, data={"D": np.full(x.shape, 0.05)}, **dish)
patch = 0.05 * (1 + np.exp(-((x - 18) ** 2 + (y - 9) ** 2) / 20))
found = gel.fit({"c": gel.solve(data={"D": patch})["c"][1:] + noise, "c_error": 0.005}, free={"D": (0.001, None)})
print(f"deviation: {np.std(found.values['D'] - patch) / 0.05:.3f}")
found.plot()
plt.show()
