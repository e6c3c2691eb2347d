# %% [markdown]
# # rdsolve from Python
# Run this as a script, or open it as a notebook in VS Code, Spyder or JupyterLab with Jupytext: each `# %%` starts a
# cell. It needs matplotlib and SciPy.

# %%
import matplotlib.pyplot as plt
import numpy as np
import rdsolve
from scipy.optimize import least_squares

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


def simulate(diffusivity: float) -> rdsolve.Run:
    return rdsolve.solve(
        {"c": "D*lap(c) - 0.01*c"},
        parameters={"D": diffusivity},
        initial={"c": drop(0, 0)},
        domain=[(0, 30), (0, 20)],
        bc="noflux",
        times=[10, 20, 30],
        accuracy=1e-6,
    )


simulate(0.05).plot(time=10)

# %% [markdown]
# ## A diffusivity fitted with SciPy
# The "photographs" are the exact solution for D = 0.08 mm²/s, with noise. SciPy takes differences between runs, so
# its `diff_step` should lie well above the accuracy of a run. The grid's error shows in the last digits of the fit.

# %%
noise = np.random.default_rng(1).normal(0, 0.005, (3, 32, 48))
photographs = np.array([drop(0.08, t) for t in (10, 20, 30)]) + noise


def misfit(guess: np.ndarray) -> np.ndarray:
    return (simulate(guess[0])["c"][1:] - photographs).ravel()


fit = least_squares(misfit, [0.02], bounds=(0, np.inf), diff_step=1e-3)
print(f"diffusivity: {fit.x[0]:.4f}")

figure, ax = plt.subplots()
ax.plot(x[16], photographs[-1, 16], ".", label="measured")
ax.plot(x[16], simulate(fit.x[0])["c"][-1, 16], label=f"D = {fit.x[0]:.3f} mm²/s")
ax.set(xlabel="x (mm)", ylabel="c at t = 30 s")
ax.legend()
plt.show()
