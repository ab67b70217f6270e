"""Other ways to solve the two backward equations. Each returns R at the workload's times.

One dimension: dH = (D - C H) dt + sqrt(2 D H) dB from H0, absorbed at 1.
Two dimensions: the coupled oscillators from rest, on their triangle.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

D, C, H0, TIMES = 0.02, 0.05, 0.2, (20, 50, 100, 200)
# From the expansion in Kummer functions, at 30 digits.
EXACT = np.array([0.8549061668841473, 0.6228028398466272, 0.3685183345453278, 0.1290378203639873])
TRIANGLE_TIMES = (5, 10, 20)


def _march(half_step, size, dt, times, index):
    """Crank-Nicolson after four implicit half steps (Rannacher), with one factorisation."""
    u, done, values = np.ones(size), 2, []
    for _ in range(4):
        u = half_step(u)
    for time in times:
        for _ in range(done, done := round(time / dt)):
            u = 2 * half_step(u) - u
        values.append(u[index])
    return values


def crank_nicolson(n: int, dt: float) -> list[float]:
    """Central differences on LAPACK's tridiagonal solver."""
    h = np.arange(n) / n
    a, b = D * h * n**2, (D - C * h) * n / 2
    low, middle, up = a - b, -2 * a, a + b
    # At h = 0, R_t = D R' with a one-sided R' whose third point is eliminated through row 1.
    s = -D * n / 2 / up[1]
    middle[0], up[0] = -1.5 * D * n - s * low[1], 2 * D * n - s * middle[1]
    upper = -dt / 2 * up[:-1]
    upper[0] -= s
    factors = linalg.lapack.dgttrf(-dt / 2 * low[1:], 1 - dt / 2 * middle, upper)[:5]

    def half_step(u):
        right = u.copy()
        right[0] -= s * u[1]
        return linalg.lapack.dgttrs(*factors, right)[0]

    return _march(half_step, n, dt, TIMES, round(H0 * n))


def chebyshev(n: int) -> np.ndarray:
    """Collocation in NumPy on one grid, exact in time, with no error estimate."""
    h = (np.cos(np.pi * np.arange(n + 1) / n) + 1) / 2
    w = np.r_[2, np.ones(n - 1), 2] * (-1.0) ** np.arange(n + 1)
    d = np.outer(w, 1 / w) / (h[:, None] - h + np.eye(n + 1))
    d -= np.diag(d.sum(axis=1))
    rates, modes = np.linalg.eig(((D * h)[:, None] * (d @ d) + (D - C * h)[:, None] * d)[1:, 1:])
    at_start = 1 / (w * (H0 - h))
    weights = ((at_start / at_start.sum())[1:] @ modes) * np.linalg.solve(modes, np.ones(n))
    return (np.exp(np.outer(TIMES, rates)) @ weights).real


def py_pde(n: int, tol: float) -> list[float]:
    """py-pde's SciPy operators, with LSODA and a banded Jacobian."""
    import pde

    grid, ends = pde.CartesianGrid([[0, 1]], n), {"x-": {"curvature": 0}, "x+": {"value": 0}}
    h = grid.axes_coords[0]
    laplace = grid.make_operator("laplace", ends, backend="scipy")
    gradient = grid.make_operator("gradient", ends, backend="scipy")

    class Backward(pde.PDEBase):
        def evolution_rate(self, state, t=0):
            rate = D * h * laplace(state.data) + (D - C * h) * gradient(state.data)[0]
            return pde.ScalarField(grid, rate)

    u, now, values = pde.ScalarField(grid, 1.0), 0, []
    options = {"method": "LSODA", "lband": 1, "uband": 1, "rtol": tol, "atol": tol}
    step = pde.ScipySolver(Backward(), backend="numpy", **options).make_stepper(u)
    for time in TIMES:
        now = step(u, now, time)
        values.append(np.interp(H0, h, u.data))
    return values


def pyddm(n: int, dt: float) -> np.ndarray:
    """PyDDM's Crank-Nicolson, in x = +-sqrt(H) to fit its two symmetric bounds."""
    import pyddm

    pyddm.set_log_level("ERROR")
    dx = 1 / n
    model = pyddm.gddm(
        drift=lambda x: D / 4 * x / np.maximum(x * x, dx * dx / 4) - C / 2 * x,
        noise=np.sqrt(D / 2),
        bound=1,
        starting_position=lambda x: np.maximum(0, 1 - abs(x - H0**0.5) / dx),
        mixture_coef=0,
        dx=dx,
        dt=dt,
        T_dur=TIMES[-1],
    )
    solution = model.solve_numerical_cn()
    flux = (solution.pdf("correct") + solution.pdf("error")) * dt
    return 1 - (np.cumsum(flux) - flux / 2)[[round(time / dt) for time in TIMES]]


def five_point(n: int, dt: float) -> list[float]:
    """Zhu 32-35 on a uniform grid, one-sided at zero energy, on SciPy's sparse LU."""
    cell, w2 = 0.3 / n, 0.707**2
    i, j = np.indices((n, n)).reshape(2, -1)
    h1, h2 = i * cell, j * cell
    drifts = (
        0.015 + 0.04 * h1 - 0.05 * h1**2 - 0.1 / w2 * h1 * h2,
        0.005 + (0.005 / w2 - 0.04) * h2 - 0.2 / w2 * h2**2 - 0.4 * h1 * h2,
    )
    diffusions = (0.03 * h1 + 0.05 * h1**2, 0.01 * h2 + 0.005 / w2 * h2**2)
    first = sparse.diags([-0.5, 0.5], [-1, 1], (n, n), format="lil")
    first[0, :3] = [-1.5, 2, -0.5]
    second, same = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n)), sparse.eye(n)
    matrix = sum(
        sparse.diags(a / cell) @ along(first) + sparse.diags(b / 2 / cell**2) @ along(second)
        for a, b, along in zip(
            drifts,
            diffusions,
            (lambda x: sparse.kron(x, same), lambda x: sparse.kron(same, x)),
            strict=True,
        )
    )
    inside = np.flatnonzero(i + j < n)
    implicit = sparse.eye(len(inside)) - dt / 2 * matrix.tocsr()[inside][:, inside]
    solve = splu(implicit.tocsc(), permc_spec="MMD_AT_PLUS_A").solve
    return _march(solve, len(inside), dt, TRIANGLE_TIMES, 0)
