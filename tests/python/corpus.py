"""Problems that state their physics alone, with answers from closed forms or from methods that are not rdsolve's."""

import numpy as np
from corpus_tools import CASES, Array, case, hat, quenched, ring, roots, sech, true_errors
from numpy import cos, cosh, exp, pi, sin, sqrt, tanh
from scipy import special
from scipy.special import erfc

__all__ = ["CASES", "true_errors"]

fft = np.fft.fftn

# Diffusion in one dimension


@case("lap(u)", initial="sin(pi*x) + 0.5*sin(7*pi*x)", domain=(0, 1), bc="dirichlet", times=[0.002, 0.05, 0.4])
def two_modes(t: float, x: Array) -> Array:
    return exp(-(pi**2) * t) * sin(pi * x) + 0.5 * exp(-49 * pi**2 * t) * sin(7 * pi * x)


@case("lap(u)", initial="-0.37 < x < 1.13", domain=(-6, 7), bc="noflux", times=[0.02, 0.3])
def top_hat(t: float, x: Array) -> Array:
    return hat(t, x, -0.37, 1.13)


@case("1.2e-5*lap(u)", initial=293, domain=(0, 0.5), walls={"xlo": "value = 900"}, times=[10, 120])
def steel_slab(t: float, x: Array) -> Array:
    return 293 + 607 * erfc(x / sqrt(4.8e-5 * t))


@case("lap(u)", initial=1, domain=(0, 1), walls={"xhi": "flux = -5*u"}, times=[0.05, 1])
def cooled_by_air(t: float, x: Array) -> Array:
    modes = roots(lambda m: m * sin(m) - 5 * cos(m), [(n * pi, (n + 0.5) * pi) for n in range(12)])
    return sum(4 * sin(m) / (2 * m + sin(2 * m)) * cos(m * x) * exp(-m * m * t) for m in modes)


@case("3e-12*lap(u)", initial=40, domain=(0, 1e-4), geometry="spherical", bc="dirichlet", times=[30, 600])
def drug_bead(t: float, x: Array) -> Array:
    return sum(80 * (-1) ** (n + 1) * np.sinc(n * x / 1e-4) * exp(-3e-4 * (n * pi) ** 2 * t) for n in range(1, 40))


@case("lap(u)", initial=1, domain=(0, 1), geometry="cylindrical", bc="dirichlet", time=0.1)
def quenched_wire(t: float, x: Array) -> Array:
    return sum(2 * special.j0(m * x) / (m * special.j1(m)) * exp(-m * m * t) for m in special.jn_zeros(0, 20))


@case(
    "5e-7*lap(u)",
    parameters={"w": "2*pi/86400", "d": "sqrt(1e-6/w)"},
    initial="285 + 8*exp(-x/d)*cos(x/d)",
    domain=(0, 3),
    walls={"xlo": "value = 285 + 8*cos(w*t)"},
    times=[1e5, 3e5],
)
def soil_by_day(t: float, x: Array) -> Array:
    w = 2 * pi / 86400
    return 285 + 8 * exp(-x / sqrt(1e-6 / w)) * cos(w * t - x / sqrt(1e-6 / w))


@case("div(if(x < 0.413, 1, 0.05)*grad(u))", initial=0, domain=(0, 1), bc="dirichlet", boundary="1 - x", time=60)
def two_layers(t: float, x: Array) -> Array:
    return 1 - np.where(x < 0.413, x, 0.413 + 20 * (x - 0.413)) / (0.413 + 20 * 0.587)


@case("lap(u) - 4e4*u", initial=0, domain=(0, 1), geometry="cylindrical", bc="dirichlet", boundary=1, time=0.01)
def thin_reaction_layer(t: float, x: Array) -> Array:
    return special.i0e(200 * x) / special.i0e(200) * exp(200 * (x - 1))


@case("lap(u) - u + exp(-((x - 0.7)/0.01)^2)", initial=0, domain=(-20, 20), bc="noflux", time=25)
def narrow_source(t: float, x: Array) -> Array:
    return sum(exp(2.5e-5 - s) * erfc(0.005 - s / 0.01) for s in (x - 0.7, 0.7 - x)) * 0.01 * sqrt(pi) / 4


@case("1e-5*lap(u)", initial="sin(2*pi*x) + 0.2*cos(192*pi*x)", domain=(0, 1), bc="periodic", time=0.2)
def fine_ripple(t: float, x: Array) -> Array:
    return sin(2 * pi * x) * exp(-4e-5 * pi**2 * t) + 0.2 * cos(192 * pi * x) * exp(-1e-5 * (192 * pi) ** 2 * t)


@case("0.01*lap(u) + cos(pi*x)*(3 < t < 3.01)", initial=0, domain=(0, 1), bc="noflux", time=10)
def brief_flash(t: float, x: Array) -> Array:
    rate = 0.01 * pi**2
    return cos(pi * x) * (exp(-rate * (t - 3.01)) - exp(-rate * (t - 3))) / rate


@case("lap(u)", initial="sin(x)", domain=(0, "2*pi"), bc="periodic", times=[1, 60])
def dies_away(t: float, x: Array) -> Array:
    return exp(-t) * sin(x)


@case(
    {"a": "0.1*lap(a) - 1000*a", "b": "0.1*lap(b) + 1000*a - b", "c": "0"},
    initial={"a": "1 + cos(x)", "b": 0, "c": 0},
    domain=(0, "pi"),
    bc="noflux",
    times=[0.002, 2],
)
def decay_chain(t: float, x: Array) -> Array:
    shape = 1 + cos(x) * exp(-0.1 * t)
    return shape * exp(-1000 * t), shape * (exp(-t) - exp(-1000 * t)) / 0.999, 0 * x


@case("conv(exp(-x^2)/sqrt(pi), u) - u", initial="cos(x) + sin(3*x)", domain=(0, "4*pi"), bc="periodic", time=2)
def dispersal_kernel(t: float, x: Array) -> Array:
    return cos(x) * exp((exp(-0.25) - 1) * t) + sin(3 * x) * exp((exp(-2.25) - 1) * t)


# Fronts and free boundaries


@case("lap(u) + u*(1 - u)*(u - 0.2)", initial="1/(1 + exp(x/sqrt(2)))", domain=(-30, 70), bc="noflux", times=[20, 90])
def bistable_front(t: float, x: Array) -> Array:
    return special.expit(0.3 * t - x / sqrt(2))


@case("lap(u) + u*(1 - u)", initial="(1 + exp(x/sqrt(6)))^-2", domain=(-50, 90), bc="noflux", time=15)
def fisher_wave(t: float, x: Array) -> Array:
    """Ablowitz and Zeppetella (1979)."""
    return special.expit(5 * t / 6 - x / sqrt(6)) ** 2


@case("4e-4*lap(u) + u - u^3", initial="tanh((x - 0.43)/(0.02*sqrt(2)))", domain=(0, 1), bc="noflux", time=100)
def standing_interface(t: float, x: Array) -> Array:
    return tanh((x - 0.43) / (0.02 * sqrt(2)))


@case("0.004*lap(u) - dx(u^2/2)", initial="(1 - tanh(x/0.016))/2", domain=(-0.5, 1.5), bc="neumann", time=2)
def viscous_shock(t: float, x: Array) -> Array:
    return (1 - tanh((x - t / 2) / 0.016)) / 2


@case("0.05*lap(u) - u*dx(u)", initial="sin(x)", domain=(0, "2*pi"), bc="periodic", times=[1, 3])
def steepening_wave(t: float, x: Array) -> Array:
    """By the transformation of Cole and Hopf."""
    terms = [(n, (-1) ** n * special.ive(n, 10) * exp(-0.05 * n * n * t)) for n in range(1, 50)]
    below = special.ive(0, 10) + 2 * sum(a * cos(n * (x - pi)) for n, a in terms)
    return 0.2 * sum(n * a * sin(n * (x - pi)) for n, a in terms) / below


@case("-dx(u^2/2)", finest=1e-3, initial="if(x < 0, 0.2, 1)", domain=(-1, 2), bc="neumann", time=1)
def rarefaction(t: float, x: Array) -> Array:
    return np.clip(x / t, 0.2, 1)


@case("-dx(u^2/2)", finest=1e-2, initial="x + 0.3*(x < 0)", domain=(-1, 1), bc="neumann", time=0.9)
def shock(t: float, x: Array) -> Array:
    return (x + 0.3 * (x < 0.15 * t)) / (1 + t)


@case("lap(u^2)", finest=1e-3, initial="max(1 - x^2/12, 0)", domain=(-10, 10), bc="noflux", times=[1, 7])
def porous_medium(t: float, x: Array) -> Array:
    """Barenblatt's solution."""
    return np.maximum((1 + t) ** (-1 / 3) - x**2 / (12 * (1 + t)), 0)


@case("lap(u) + u^2", initial=1, domain=(0, 1), bc="noflux", times=[0.5, 0.99])
def near_blow_up(t: float, x: Array) -> Array:
    return 1 / (1 - t) + 0 * x


# Drifts


@case("-dx(u)", initial="exp(10*(cos(x) - 1))", domain=(0, "2*pi"), bc="periodic", time=10)
def carried_round(t: float, x: Array) -> Array:
    return exp(10 * (cos(x - t) - 1))


@case("0.5*lap(u) + dx(x*u)", initial="exp(-(x - 2)^2/0.1)/sqrt(0.1*pi)", domain=(-6, 6), bc="noflux", times=[0.2, 3])
def ornstein_uhlenbeck(t: float, x: Array) -> Array:
    width = 1 - 0.9 * exp(-2 * t)
    return exp(-((x - 2 * exp(-t)) ** 2) / width) / sqrt(pi * width)


@case("0.005*lap(u) - dx(u) + 1", initial=0, domain=(0, 1), bc="dirichlet", time=4)
def outlet_layer(t: float, x: Array) -> Array:
    return x - exp(200 * (x - 1))


@case(
    "2e-8*lap(u) - 4e-6*dx(u) - 1e-5*u",
    initial=0,
    domain=(0, 1),
    walls={"xlo": "value = 1", "xhi": "outflow"},
    times=[3e4, 1e5],
)
def soil_column(t: float, x: Array) -> Array:
    """Bear (1972), with decay."""
    w = sqrt(4e-6**2 + 4 * 1e-5 * 2e-8)
    return sum(exp((4e-6 - s) * x / 4e-8) * erfc((x - s * t) / sqrt(8e-8 * t)) for s in (w, -w)) / 2


@case("0.02*lap(u) + 0.03*dx(u) - 0.05*u", initial="max(1 - exp(x), 0)", domain=(-3, 3), time=1, bc="dirichlet",
      boundary="max(exp(-0.05*t) - exp(x), 0)")  # fmt: skip
def put_option(t: float, x: Array) -> Array:
    """Black and Scholes, in the logarithm of the price."""
    d = (x + 0.03 * t) / (0.2 * sqrt(t))
    return exp(-0.05 * t) * special.ndtr(-d) - exp(x) * special.ndtr(-d - 0.2 * sqrt(t))


# Waves


@case({"u": "v", "v": "340^2*lap(u)"}, initial={"u": "exp(-x^2)", "v": 0}, domain=(-20, 20), bc="periodic", time=0.03)
def sound_pulse(t: float, x: Array) -> Array:
    a, b = x - 340 * t, x + 340 * t
    return (exp(-(a**2)) + exp(-(b**2))) / 2, 340 * (a * exp(-(a**2)) - b * exp(-(b**2)))


@case(
    {"u": "v", "v": "-lap(lap(u)) - 0.2*v"},
    initial={"u": "sin(2*x)", "v": "-0.1*sin(2*x)"},
    domain=(0, "pi"),
    walls={"u": {"x": "value = 0"}},
    time=5,
)
def hinged_beam(t: float, x: Array) -> Array:
    w = sqrt(15.99)
    return tuple(exp(-0.1 * t) * sin(2 * x) * a for a in (cos(w * t), -0.1 * cos(w * t) - w * sin(w * t)))


@case("-6*u*dx(u) - dx(lap(u))", initial="6*sech(x)^2", domain=(-15, 15), bc="periodic", time=0.3)
def two_solitons(t: float, x: Array) -> Array:
    top = 3 + 4 * cosh(2 * x - 8 * t) + cosh(4 * x - 64 * t)
    return 12 * top / (3 * cosh(x - 28 * t) + cosh(3 * x - 36 * t)) ** 2


@case(
    {"p": "-lap(q)/2 - (p^2 + q^2)*q", "q": "lap(p)/2 + (p^2 + q^2)*p"},
    initial={"p": "sech(x)*cos(2*x)", "q": "sech(x)*sin(2*x)"},
    domain=(-20, 26),
    bc="periodic",
    time=3,
)
def optical_soliton(t: float, x: Array) -> Array:
    return sech(x - 2 * t) * cos(2 * x - 1.5 * t), sech(x - 2 * t) * sin(2 * x - 1.5 * t)


@case(
    {"u": "v", "v": "lap(u) - sin(u)"},
    initial={"u": 0, "v": "3.2*sech(0.8*x)"},
    domain=(-25, 25),
    bc="periodic",
    times=[4, 12],
)
def breather(t: float, x: Array) -> Array:
    a = 4 / 3 * sech(0.8 * x)
    return 4 * np.arctan(a * sin(0.6 * t)), 2.4 * a * cos(0.6 * t) / (1 + (a * sin(0.6 * t)) ** 2)


@case(
    {"m": "-dx(u + u^2/2)"},
    constraints={"u": "u - lap(u) - m"},
    let={"s": "sech(x/4)^2"},
    initial={"m": "0.75*s + 0.375*s^2"},
    domain=(-40, 60),
    bc="periodic",
    time=12,
)
def long_wave(t: float, x: Array) -> Array:
    """The solitary wave of Benjamin, Bona and Mahony."""
    s = sech((x - 4 * t / 3) / 4) ** 2
    return 0.75 * s + 0.375 * s**2, s


# Patterns

FLAME = ring(32 * pi, 384, 1, 0.02, lambda x: [cos(x / 16) * (1 + sin(x / 16))], lambda k2: [k2 - k2**2],
             lambda k, k2, u: [-0.5j * k * fft(u * u)])  # fmt: skip
SPOTS = ring(60, 512, 1, 0.1, lambda x: [1 - 0.5 * exp(-((x - 30) ** 2) / 4), 0.4 * exp(-((x - 30) ** 2) / 4)],
             lambda k2: [-0.2 * k2, -0.1 * k2],
             lambda k, k2, u, v: [fft(0.03 * (1 - u) - u * v * v), fft(u * v * v - 0.085 * v)])  # fmt: skip
UNMIXING = ring(2 * pi, 256, 1, 2e-4, lambda x: [0.2 * cos(3 * x) + 0.1 * sin(2 * x)],
                lambda k2: [k2 - 0.02 * k2**2], lambda k, k2, u: [-k2 * fft(u**3)])  # fmt: skip


@case("-u*dx(u) - lap(u) - lap(lap(u))", initial="cos(x/16)*(1 + sin(x/16))", domain=(0, "32*pi"), time=30)
def flame_front(t: float, x: Array) -> Array:
    return FLAME(t, x)


@case(
    {"u": "0.2*lap(u) + 0.03*(1 - u) - u*v^2", "v": "0.1*lap(v) + u*v^2 - 0.085*v"},
    initial={"u": "1 - 0.5*exp(-(x - 30)^2/4)", "v": "0.4*exp(-(x - 30)^2/4)"},
    domain=(0, 60),
    bc="periodic",
    time=200,
)
def gray_scott(t: float, x: Array) -> Array:
    return SPOTS(t, x)


@case("lap(u^3 - u - 0.02*lap(u))", initial="0.2*cos(3*x) + 0.1*sin(2*x)", domain=(0, "2*pi"), time=0.5)
def unmixing(t: float, x: Array) -> Array:
    return UNMIXING(t, x)


# Two dimensions

SQUARE, CUBE = [(0, 1)] * 2, [(0, 1)] * 3


@case("lap(u)", initial="exp(-((x - 0.3)^2 + y^2)/0.04)", domain=[(-4, 4)] * 2, bc="noflux", times=[0.05, 0.25])
def spreading_spot(t: float, x: Array, y: Array) -> Array:
    return exp(-((x - 0.3) ** 2 + y**2) / (0.04 + 4 * t)) / (1 + 100 * t)


@case("lap(u)", initial=1, domain=SQUARE, bc="dirichlet", times=[0.005, 0.1])
def quenched_bar(t: float, x: Array, y: Array) -> Array:
    return quenched(t, x) * quenched(t, y)


@case("1e-9*lap(u)", initial="abs(x) < 1.1e-4 and abs(y) < 2.3e-4", domain=[(-1e-3, 1e-3)] * 2, bc="noflux", time=8)
def dye_patch(t: float, x: Array, y: Array) -> Array:
    return hat(1e-9 * t, x, -1.1e-4, 1.1e-4) * hat(1e-9 * t, y, -2.3e-4, 2.3e-4)


@case("lap(u)", initial=1, domain=[(-1.1, 1.1)] * 2, region="x^2 + y^2 < 1", walls={"region": "value = 0"}, time=0.1)
def quenched_disk(t: float, x: Array, y: Array) -> Array:
    return quenched_wire(t, np.hypot(x, y))


@case(
    "lap(u)",
    initial=0,
    domain=[(-1.05, 1.05)] * 2,
    region="0.3 < hypot(x, y) < 1",
    walls={"region": "flux = if(hypot(x, y) < 0.6, 1, -2*u)"},
    time=10,
)
def heated_pipe(t: float, x: Array, y: Array) -> Array:
    return 0.15 - 0.3 * np.log(np.maximum(np.hypot(x, y), 0.01))


@case(
    "lap(u)",
    initial=0,
    domain=[(-1, 1)] * 2,
    region="x > 0 or y > 0",
    let={"corner": "hypot(x, y)^(2/3)*cos(2/3*atan2(y - x, x + y))"},
    walls={"all": "value = corner", "region": "value = 0"},
    time=3,
)
def inner_corner(t: float, x: Array, y: Array) -> Array:
    return np.hypot(x, y) ** (2 / 3) * cos(2 / 3 * np.arctan2(y - x, x + y))


@case("lap(u)", initial=0, domain=[(0, 1), (0, 4)], bc="dirichlet", walls={"ylo": "value = 1"}, time=3)
def hot_edge(t: float, x: Array, y: Array) -> Array:
    return 2 / pi * np.arctan(sin(pi * x) / np.sinh(pi * y))


@case("lap(u) - 2500*u", initial=0, domain=SQUARE, bc="noflux", walls={"ylo": "value = 2 + cos(pi*x)"}, time=0.02)
def skin(t: float, x: Array, y: Array) -> Array:
    return 2 * exp(-50 * y) + cos(pi * x) * exp(-sqrt(2500 + pi**2) * y)


@case("lap(u)", initial=1, domain=SQUARE, geometry="cylindrical", bc="dirichlet", time=0.05)
def quenched_can(t: float, x: Array, y: Array) -> Array:
    return quenched_wire(t, x) * quenched(t, y)


@case(
    "lap(u) + u*(1 - u)*(u - 0.2)",
    let={"front": "1/(1 + exp((0.6*x + 0.8*y)/sqrt(2) - 0.3*t))"},
    initial="front",
    domain=[(-10, 15)] * 2,
    bc="dirichlet",
    boundary="front",
    time=15,
)
def slanted_front(t: float, x: Array, y: Array) -> Array:
    return bistable_front(t, 0.6 * x + 0.8 * y)


@case(
    "0.01*lap(u) + y*dx(u) - x*dy(u)",
    finest=1e-2,
    initial="exp(-((x - 1)^2 + y^2)/0.2)",
    domain=[(-3, 3)] * 2,
    bc="dirichlet",
    time=1,
)
def turning_spot(t: float, x: Array, y: Array) -> Array:
    return exp(-((x - cos(t)) ** 2 + (y - sin(t)) ** 2) / (0.2 + 0.04 * t)) / (1 + 0.2 * t)


@case("div(tensor(2, 1, 1, 1)*grad(u))", initial="sin(x - 2*y) + cos(x)", domain=[(0, "2*pi")] * 2, time=0.5)
def crystal(t: float, x: Array, y: Array) -> Array:
    return (sin(x - 2 * y) + cos(x)) * exp(-2 * t)


@case(
    {"w": "0.05*lap(w) - dy(psi)*dx(w) + dx(psi)*dy(w)"},
    constraints={"psi": "lap(psi) + w"},
    initial={"w": "5*sin(x)*sin(2*y)"},
    domain=[(0, "2*pi")] * 2,
    bc="periodic",
    time=2,
)
def vortices(t: float, x: Array, y: Array) -> Array:
    """Taylor and Green."""
    psi = sin(x) * sin(2 * y) * exp(-0.25 * t)
    return 5 * psi, psi


@case(
    {"u": "v", "v": "lap(u)"},
    initial={"u": "sin(pi*x)*sin(2*pi*y)", "v": 0},
    domain=SQUARE,
    walls={"u": {"all": "value = 0"}},
    time=1,
)
def drum(t: float, x: Array, y: Array) -> Array:
    w, shape = pi * sqrt(5), sin(pi * x) * sin(2 * pi * y)
    return shape * cos(w * t), -w * shape * sin(w * t)


@case("lap(u^2)", finest=1e-2, initial="max(1 - (x^2 + y^2)/16, 0)", domain=[(-7, 7)] * 2, bc="noflux", time=3)
def spreading_mound(t: float, x: Array, y: Array) -> Array:
    return np.maximum((1 + t) ** -0.5 - (x**2 + y**2) / (16 * (1 + t)), 0)


@case("1e-4*dy(dy(u)) - dx(u)", initial="sin(x)*cos(12*y)", domain=[(0, "2*pi"), (0, "pi")], bc=["periodic", "noflux"],
      time=20, finest=1e-2)  # fmt: skip
def carried_stripes(t: float, x: Array, y: Array) -> Array:
    """It bends most along y, and errs most along x."""
    return sin(x - t) * cos(12 * y) * exp(-0.0144 * t)


GRAINS = ring(2 * pi, 128, 2, 0.05, lambda x, y: [0.3 * sin(x) * cos(2 * y) + 0.2 * cos(3 * x + y) + 0.05],
              lambda k2: [1 - 0.02 * k2], lambda k, k2, u: [-fft(u**3)])  # fmt: skip
ROLLS = ring(8 * pi, 64, 2, 0.05, lambda x, y: [0.1 * cos(x) + 0.1 * sin(0.75 * x + 0.5 * y) + 0.05 * cos(y)],
             lambda k2: [0.3 - (1 - k2) ** 2], lambda k, k2, u: [-fft(u**3)])  # fmt: skip


@case(
    "0.02*lap(u) + u - u^3", initial="0.3*sin(x)*cos(2*y) + 0.2*cos(3*x + y) + 0.05", domain=[(0, "2*pi")] * 2, time=5
)
def grains(t: float, x: Array, y: Array) -> Array:
    return GRAINS(t, x, y)


@case(
    "-0.7*u - 2*lap(u) - lap(lap(u)) - u^3",
    initial="0.1*cos(x) + 0.1*sin(0.75*x + 0.5*y) + 0.05*cos(y)",
    domain=[(0, "8*pi")] * 2,
    time=20,
)
def rolls(t: float, x: Array, y: Array) -> Array:
    return ROLLS(t, x, y)


# Three dimensions


@case("lap(u) + 5*u", initial="cos(pi*x)*cos(2*pi*y)*cos(pi*z)", domain=CUBE, bc="noflux", time=0.02)
def box_mode(t: float, x: Array, y: Array, z: Array) -> Array:
    return cos(pi * x) * cos(2 * pi * y) * cos(pi * z) * exp((5 - 6 * pi**2) * t)


@case("lap(u)", initial=1, domain=CUBE, bc="dirichlet", time=0.05)
def quenched_cube(t: float, x: Array, y: Array, z: Array) -> Array:
    return quenched(t, x) * quenched(t, y) * quenched(t, z)


@case("lap(u) - 0.5*u", initial="exp(-x^2 - y^2 - z^2)", domain=[(-7, 7)] * 3, bc="periodic", time=0.5)
def puff(t: float, x: Array, y: Array, z: Array) -> Array:
    return exp(-(x**2 + y**2 + z**2) / (1 + 4 * t) - 0.5 * t) / (1 + 4 * t) ** 1.5


@case(
    "lap(u) + 6",
    finest=1e-2,
    initial=0,
    domain=[(-1.1, 1.1)] * 3,
    region="x^2 + y^2 + z^2 < 1",
    walls={"region": "value = 0"},
    time=2,
)
def heated_ball(t: float, x: Array, y: Array, z: Array) -> Array:
    return 1 - x**2 - y**2 - z**2


@case(
    {"q": "-3*pi^2*phi"},
    constraints={"phi": "lap(phi) + q"},
    initial={"q": "sin(pi*x)*sin(pi*y)*sin(pi*z)"},
    domain=CUBE,
    walls={"phi": {"all": "value = 0"}},
    time=1,
)
def relaxing_charge(t: float, x: Array, y: Array, z: Array) -> Array:
    q = sin(pi * x) * sin(pi * y) * sin(pi * z) * exp(-t)
    return q, q / (3 * pi**2)
