"""The problems as U' = L U + N(U) for transform coefficients U, with L diagonal: the form that ETD needs."""

import numpy as np
from problems import Array, CahnHilliard, Problem, Schnakenberg, Settings
from scipy import fft


class Semilinear:
    """Settings: laplacian (spectral or fd), and shift, the part of the reaction's slope that is moved into L."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.shift = problem, settings["shift"]
        self.k2 = self.symbol(settings["laplacian"])
        self.probed = 1.0  # the value at the probe in the last call of nonlinear()
        e = problem.equation
        if isinstance(e, CahnHilliard):
            # The slope of w (w² - well²) runs from -well² to 2 well²; the shift is in units of well².
            self.linear = np.array([-e.a * self.k2**2 - self.shift * e.b * e.well**2 * self.k2])
            self.factor = -e.b * self.k2
        else:
            assert isinstance(e, Schnakenberg)
            self.linear = np.array(
                [-e.d1 * self.k2 - e.kappa * self.shift[0], -e.d2 * self.k2 - e.kappa * self.shift[1]]
            )

    def symbol(self, laplacian: str) -> Array:
        """Of minus the Laplacian."""
        n, dx = self.problem.n, self.problem.spacing
        if self.problem.periodic:
            ky, kx = 2 * np.pi * fft.fftfreq(n, dx), 2 * np.pi * fft.rfftfreq(n, dx)
        else:
            ky = kx = np.pi * np.arange(n) / self.problem.length
        if laplacian == "fd":
            ky, kx = (2 / dx * np.sin(k * dx / 2) for k in (ky, kx))
        return ky[:, None] ** 2 + kx**2

    def forward(self, u: Array) -> Array:
        """May overwrite u."""
        return fft.rfft2(u) if self.problem.periodic else fft.dctn(u, axes=(-2, -1), overwrite_x=True)

    def backward(self, coefficients: Array) -> Array:
        return fft.irfft2(coefficients) if self.problem.periodic else fft.idctn(coefficients, axes=(-2, -1))

    def nonlinear(self, coefficients: Array) -> Array:
        """Works in place where it can, since temporaries would cost as much as the transforms."""
        e, state = self.problem.equation, self.backward(coefficients)
        if isinstance(e, CahnHilliard):
            if self.problem.probe:
                self.probed = state[0][self.problem.probe]
            if e.centre:
                state -= e.centre
            cubic = state * state
            cubic -= (1 + self.shift) * e.well**2
            cubic *= state
            result = self.forward(cubic)
            result *= self.factor
            return result
        assert isinstance(e, Schnakenberg)
        # Only u²v needs a transform: the rest is linear, and a constant is 4 n² times the first cosine coefficient.
        u, v = state
        v *= u
        v *= u
        v *= e.kappa
        result = np.empty_like(coefficients)
        result[0] = self.forward(v)
        np.negative(result[0], out=result[1])
        for field, (slope, source) in enumerate([(self.shift[0] - 1, e.a), (self.shift[1], e.b)]):
            if slope:
                result[field] += e.kappa * slope * coefficients[field]
            result[field, 0, 0] += e.kappa * source * 4 * u.size
        return result
