"""Fourth-order exponential time differencing in NumPy, with SciPy's transforms.

The scheme is Krogstad's ETDRK4-B (J. Comput. Phys. 203, 2005). Settings: those of Semilinear, and either dt and ramp
for fixed steps, or tolerance for steps chosen by the embedded third-order scheme.
"""

import functools
import math

import numpy as np
from problems import Answer, Array, March, Probe, Problem, Settings, ramped_steps
from spectral import Semilinear

LEVELS = 4  # adaptive steps are powers of 2^(1/LEVELS), so that their weights can be kept


def phi(z: Array) -> list[Array]:
    """φ₀ = exp z, and φₖ₊₁ = (φₖ - 1/k!)/z up to φ₃; by the series where that would cancel."""
    small = np.abs(z) < 0.1
    divisor = np.where(small, 1, z)
    values = [np.exp(np.maximum(z, -200))]  # clipped, as subnormal products are slow
    for k in range(3):
        values.append((values[k] - 1 / math.factorial(k)) / divisor)
        values[-1][small] = np.polyval([1 / math.factorial(k + 1 + j) for j in range(9, -1, -1)], z[small])
    return values


class Krogstad:
    def __init__(self, system: Semilinear, u: Array) -> None:
        self.system, self.u, self.rate = system, u, system.nonlinear(u)
        self.weights = functools.cache(self.make_weights)

    def make_weights(self, h: float) -> list[Array]:
        half, full = phi(h / 2 * self.system.linear), phi(h * self.system.linear)
        stages = [half[0], h / 2 * half[1], h * half[2], full[0], h * full[1], 2 * h * full[2]]
        last = [h * (2 * full[2] - 4 * full[3]), h * (4 * full[3] - full[2])]
        return [weight.astype(self.u.dtype) for weight in stages + last]

    def attempt(self, h: float) -> tuple[Array, Array, Array]:
        """The next state, its N, and the N of the last stage."""
        e2, a21, a32, e, a41, a43, b23, b4 = self.weights(h)
        nonlinear, u, n1 = self.system.nonlinear, self.u, self.rate
        stage = e2 * u
        stage += a21 * n1
        d2 = nonlinear(stage)
        d2 -= n1
        stage += a32 * d2
        d3 = nonlinear(stage)
        d3 -= n1
        new = e * u
        new += a41 * n1
        np.multiply(a43, d3, out=stage)
        stage += new
        n4 = nonlinear(stage)
        d2 += d3
        d2 *= b23
        new += d2
        np.subtract(n4, n1, out=d3)
        d3 *= b4
        new += d3
        return new, nonlinear(new), n4

    def step(self, h: float) -> None:
        self.u, self.rate, _ = self.attempt(h)

    def controlled_step(self, h: float, tolerance: float) -> tuple[float, float]:
        """Returns the step taken, which is h or less, and the step to try next."""
        while h > 1e-12:
            new, rate, error = self.attempt(h)
            error -= rate
            error *= self.weights(h)[-1]
            excess = math.sqrt(np.vdot(error, error).real / np.vdot(new, new).real) / tolerance
            factor = min(2, max(0.25, 0.9 * (excess + 1e-9) ** -0.25)) if math.isfinite(excess) else 0.25
            following = 2 ** (math.floor(LEVELS * math.log2(h * factor) + 1e-6) / LEVELS)
            if excess <= 1:
                self.u, self.rate = new, rate
                return h, following
            h = following
        raise FloatingPointError("the step fell to nothing")


def prepare(problem: Problem, settings: Settings) -> March:
    system = Semilinear(problem, settings)
    scheme = Krogstad(system, system.forward(problem.initial()))

    def march() -> Answer:
        fixed = ramped_steps(problem.end, settings["dt"], settings["ramp"]) if "dt" in settings else None
        t, steps, following, probe = 0.0, 0, problem.end * 1e-5, Probe()
        while t < problem.end * (1 - 1e-9):
            if fixed:
                scheme.step(h := next(fixed))
            else:
                h, following = scheme.controlled_step(min(following, problem.end - t), settings["tolerance"])
            t, steps = t + h, steps + 1
            if probe.crossed(t, system.probed):
                break
        return Answer(system.backward(scheme.u), probe.time, steps)

    return march
