"""On seeded random problems, the adjoint and the forward sensitivities agree, and both pass a Taylor test."""

import numpy as np
import pytest
import rdsolve

pytestmark = pytest.mark.filterwarnings("ignore::rdsolve.RunWarning")

WAVE = "1 + 0.3*a*cos(2*pi*x) + 0.2*sin(2*pi*x)"
PLANE = "1 + 0.3*a*cos(2*pi*x)*cos(2*pi*y) + 0.1*D"
DISK = "hypot(x - 0.5, y - 0.5) < 0.42"
REACTIONS = ["b*u*(1 - u)", "-b*u^3", "b*sin(u + t)", "-u/(b + u^2)", "b*exp(-u) - mean(u)*u", "-u^(1 + b)"]
# Each has the parameters a, b and c, and the array D. R stands for a random reaction.
KINDS = {
    "spectral": {"problem": {"u": "0.1*c*lap(u) + D*R"}, "initial": WAVE, "options": {"rd_laplacian": "spectral"}},
    "cahn-hilliard": {
        "problem": {"u": "0.02*lap(b*u^3 - D*u - 0.02*c*lap(u))"},
        "initial": PLANE,
        "points": (12, 10),
        "options": {"rd_laplacian": "spectral"},
    },
    "walls": {
        "problem": {"u": "div(0.2*D*(1 + c*u^2)*grad(u)) + R"},
        "initial": WAVE,
        "walls": {"xlo": "value = a + c*t", "xhi": "flux = b*(1 - u^2)"},
    },
    "drift": {
        "problem": {"u": "div(0.2*c*D*grad(u) - a*u*vec(1, y)) + R"},
        "initial": PLANE,
        "points": (10, 8),
        "bc": "noflux",
    },
    "stretched": {
        "problem": {"u": "div(0.2*c*D*grad(u)) - 0.1*a*dy(u) + R"},
        "initial": PLANE,
        "points": (10, 8),
        "spacing": {"x": "0.3 + x", "y": "1 - y/2"},
        "bc": "noflux",
    },
    "region": {
        "problem": {"u": "div(0.1*D*grad(u)) + R"},
        "initial": PLANE,
        "points": (12, 11),
        "region": DISK,
        "walls": {"region": "flux = c*(a - u)"},
    },
    "held region": {
        "problem": {"u": "0.1*c*lap(u) + D*R"},
        "initial": PLANE,
        "points": (12, 11),
        "region": DISK,
        "walls": {"region": "value = a"},
    },
    "constraint": {
        "problem": {"u": "div(0.1*grad(u) + 0.1*c*u*grad(v)) + R"},
        "constraints": {"v": "0.1*lap(v) - a*v - v^3 + D*u"},
        "initial": {"u": WAVE},
        "bc": "noflux",
    },
    "floating": {
        "problem": {"u": "0.1*lap(u) + c*v + R"},
        "constraints": {"v": "div(D*grad(v)) + a*(u - mean(u))"},
        "initial": {"u": PLANE},
        "points": (8, 9),
    },
    "scalars": {
        "problem": {"u": "0.2*lap(u) + D*R - k*u"},
        "scalars": {"S": "-c*boundary(flux(u), xlo) - b*S", "k": None},
        "constraints": {"k": "k^3 + k - c*at(u, 0.6)"},
        "initial": {"u": WAVE, "S": "a^2"},
        "walls": {"xlo": "value = S"},
    },
    "kernels": {
        "problem": {"u": "conv(exp(-(x/(0.2*c))^2), D*u) - fourier(0.05*k^(1 + a), u) + R"},
        "initial": WAVE,
    },
    "two fields": {
        "problem": {"u": "0.05*lap(u) + R - c*u*v", "v": "1e-2*D*lap(v) + a*u - v"},
        "initial": {"u": PLANE, "v": "c*D"},
        "points": (6, 7, 4),
    },
    "sphere": {"problem": {"u": "div(c*D*grad(u))/5 + R"}, "initial": WAVE, "geometry": "spherical", "bc": "noflux"},
    "lagged": {"problem": {"u": "0.1*c*lap(u) + D*R - old(b*u^2) + 0.05*a*u*noise()"}, "initial": WAVE},
}


class Draw:
    """A problem of one kind, and a loss that is linear in all of its results."""

    def __init__(self, kind, seed, memory=100, **numerics):
        self.rng = rng = np.random.default_rng([seed, list(KINDS).index(kind)])
        given = {"points": (20,), **KINDS[kind]}
        reaction = f"({rng.choice(REACTIONS)})"
        given["problem"] = {name: formula.replace("R", reaction) for name, formula in given["problem"].items()}
        given["options"] = {**given.get("options", {}), "rd_gradient_memory": memory}
        self.shape = given["points"][::-1]
        self.parameters = dict(zip("abc", rng.uniform(0.6, 1.2, 3)))
        self.data = 1 + 0.2 * rng.random(self.shape)
        record = {"total": "integral(c*D*u^2)", "rate": "b*u^2 + dx(u)"}
        self.problem = rdsolve.Problem(
            **given, parameters=self.parameters, data={"D": self.data}, record=record, times=[0.1, 0.3], **numerics
        )
        self.run = self.problem.solve(sensitivities=list("abc"))
        self.weights = {name: rng.normal(size=self.run[name].shape) for name in self.run.sensitivity}

    def weigh(self, results):
        return sum(np.nansum(weight * results(name)) for name, weight in self.weights.items())

    def loss(self, run):
        return self.weigh(run.__getitem__), self.weights

    def forward(self, parameter):
        return self.weigh(lambda name: self.run.sensitivity[name][parameter])

    def assert_taylor(self, slope, changed):
        """The remainder of the first order falls as the square of the change."""
        value = self.loss(self.problem.solve(**changed(0)))[0]
        left = [abs(self.loss(self.problem.solve(**changed(h)))[0] - value - h * slope) for h in (4e-3, 1e-3)]
        assert left[1] < left[0] / 14 or left[1] < 1e-8 * abs(slope)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 6))])
@pytest.mark.parametrize("kind", KINDS)
def test_fixed_steps_have_exact_derivatives(kind, seed):
    draw = Draw(kind, seed, dt=0.025)
    gradient = draw.problem.gradient(draw.loss, [*"abc", "D", "u"])[1]
    for name, value in draw.parameters.items():
        assert gradient[name] == pytest.approx(draw.forward(name), rel=1e-7)
        draw.assert_taylor(gradient[name], lambda h, name=name, value=value: {"parameters": {name: value + h}})
    change = draw.rng.normal(size=draw.shape)
    draw.assert_taylor(np.sum(gradient["D"] * change), lambda h: {"data": {"D": draw.data + h * change}})
    start = draw.run["u"][0]  # which has NaN outside a region
    gradient = draw.problem.gradient(draw.loss, ["u"], initial={"u": start})[1]
    draw.assert_taylor(np.sum(gradient["u"] * change), lambda h: {"initial": {"u": start + h * change}})


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 6))])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("drift", "lagged")])
def test_controlled_steps_agree_from_checkpoints_too(kind, seed):
    """Noise has no such steps. The kinks of a limiter shorten them, and not alike for the two methods."""
    draw = Draw(kind, seed, accuracy=1e-9)
    megabytes = 35 * 8e-6 * np.prod(draw.shape) * (len(draw.run.fields) - 1)
    short = Draw(kind, seed, accuracy=1e-9, memory=megabytes)
    gradient, repeated = (each.problem.gradient(draw.loss, list("abc"))[1] for each in (draw, short))
    size = np.linalg.norm(list(gradient.values()))
    for name in draw.parameters:
        assert gradient[name] == pytest.approx(draw.forward(name), abs=1e-7 * size)
        assert repeated[name] == pytest.approx(gradient[name], abs=1e-7 * size)
    ends = [draw.loss(draw.problem.solve(parameters={"c": draw.parameters["c"] + h}))[0] for h in (-1e-3, 1e-3)]
    assert gradient["c"] == pytest.approx((ends[1] - ends[0]) / 2e-3, abs=1e-4 * size)
