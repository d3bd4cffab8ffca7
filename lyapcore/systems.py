"""Ready-made systems. Parameters are exact, and may be strings such as "8/3"."""

from lyapcore.model.ode import ODE
from lyapcore.model.system import Expression

__all__ = [
    "duffing",
    "food_chain",
    "henon_heiles",
    "lorenz",
    "pendulum",
    "rossler",
    "triaxial",
    "van_der_pol",
]


def duffing(
    *,
    alpha: Expression = 1,
    beta: Expression = -1,
    gamma: Expression = 0.3,
    delta: Expression = 0.2,
    omega: Expression = 1,
) -> ODE:
    """The forced Duffing oscillator in the autonomous form of Parker and Goluskin.

    x3 = sin(omega t) and x4 = cos(omega t) count as variables, which adds two zero exponents, and
    2 to the dimension, to those of the second-order equation.

    >>> lc.systems.duffing(gamma=0.5).variables
    ('x1', 'x2', 'x3', 'x4')
    """
    return ODE(
        {
            "x1": "x2",
            "x2": "-delta*x2 - beta*x1 - alpha*x1^3 + gamma*x4",
            "x3": "omega*x4",
            "x4": "-omega*x3",
        },
        {"alpha": alpha, "beta": beta, "gamma": gamma, "delta": delta, "omega": omega},
        ["x3^2 + x4^2 == 1"],
        name="Duffing",
    )


def triaxial(*, energy: Expression = 1) -> ODE:
    """Motion in a triaxial galactic potential, on an energy surface, as in Parker and Goluskin.

    The ball `|x|^2 <= 2*energy` holds the whole surface; stating it gives better bounds.

    >>> lc.systems.triaxial(energy=2).variables
    ('x1', 'x2', 'x3', 'x4', 'x5', 'x6')
    """
    square = "x1^2 + x2^2 + x3^2 + x4^2 + x5^2 + x6^2"
    return ODE.hamiltonian(
        f"({square})/2 + x1^2*x2^2 + x2^2*x3^2 + x3^2*x1^2",
        ["x1", "x2", "x3"],
        ["x4", "x5", "x6"],
        energy="energy",
        parameters={"energy": energy},
        domain=[f"{square} <= 2*energy"],
        name="Triaxial",
    )


def lorenz(*, sigma: Expression = 10, rho: Expression = 28, beta: Expression = "8/3") -> ODE:
    """The Lorenz system, on all of space.

    >>> lc.systems.lorenz(rho=20).variables
    ('x', 'y', 'z')
    """
    return ODE(
        {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"},
        {"sigma": sigma, "rho": rho, "beta": beta},
        name="Lorenz",
    )


def henon_heiles(*, energy: Expression = "1/7") -> ODE:
    """The Hénon-Heiles system at all energies up to `energy`, with x1^2 + x2^2 <= 1.

    Below the escape energy 1/6, the disc picks out the bounded part of that set.

    >>> lc.systems.henon_heiles(energy="1/8").variables
    ('x1', 'x2', 'x3', 'x4')
    """
    H = "(x1^2 + x2^2 + x3^2 + x4^2)/2 + x1^2*x2 - x2^3/3"
    return ODE.hamiltonian(
        H,
        ["x1", "x2"],
        ["x3", "x4"],
        parameters={"energy": energy},
        domain=[f"{H} <= energy", "x1^2 + x2^2 <= 1"],
        name="Hénon-Heiles",
    )


def van_der_pol(*, mu: Expression = 1) -> ODE:
    """The van der Pol oscillator, in a box that holds its limit cycle and grows with abs(mu).

    >>> lc.systems.van_der_pol(mu=2).variables
    ('x', 'y')
    """
    return ODE(
        {"x": "y", "y": "mu*(1 - x^2)*y - x"},
        {"mu": mu},
        ["x^2 <= 2.5^2", "y^2 <= (2.5 + 1.5*sqrt(mu^2))^2"],
        name="van der Pol",
    )


def pendulum(*, damping: Expression = 0.5, force: Expression = 0, omega: Expression = "2/3") -> ODE:
    """The damped pendulum. With force=1.2 it is chaotic.

    >>> lc.systems.pendulum(force=1.2).variables
    ('theta', 'theta_dot', 'sin_2t_3', 'cos_2t_3')
    """
    return ODE(
        "theta'' + damping*theta' + sin(theta) = force*cos(omega*t)",
        {"damping": damping, "force": force, "omega": omega},
        name="Pendulum",
    )


def food_chain(*, capacity: Expression = 3, death: Expression = 0.4) -> ODE:
    """Rosenzweig and MacArthur's prey x and predator y, in a box that holds their cycle.

    The box fits the default parameters, and leaves out the states where a species has died out.

    >>> lc.systems.food_chain().variables
    ('x', 'y')
    """
    return ODE(
        {"x": "x*(1 - x/capacity) - x*y/(1 + x)", "y": "y*(x/(1 + x) - death)"},
        {"capacity": capacity, "death": death},
        ["(x - 0.02)*(2.6 - x) >= 0", "(y - 0.2)*(2.6 - y) >= 0"],
        name="Food chain",
    )


def rossler(*, a: Expression = 0.2, b: Expression = 0.2, c: Expression = 5.7) -> ODE:
    """The Rössler system, in a box that holds its attractor at the default parameters.

    Some trajectories escape to infinity, so bounds hold for those that stay in the box.

    >>> lc.systems.rossler(c=4).variables
    ('x', 'y', 'z')
    """
    return ODE(
        {"x": "-y - z", "y": "x + a*y", "z": "b + z*(x - c)"},
        {"a": a, "b": b, "c": c},
        ["(x + 10)*(12 - x) >= 0", "(y + 12)*(9 - y) >= 0", "z*(25 - z) >= 0"],
        name="Rössler",
    )
