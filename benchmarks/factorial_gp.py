"""A plain Gaussian process for factors that are all names, as a peer.

Its kernel is s·exp(−Σ θ_t·[a_t ≠ b_t]). The logarithms of the θ_t, s and the noise have normal
priors of variance 1, and take their most probable values given the first 700 rows.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

LEARNT_ROWS = 700


def covariance(logs: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    exponent = np.full((len(first), len(second)), logs[-2])
    for factor, theta in enumerate(np.exp(logs[:-2])):
        exponent -= theta * np.not_equal.outer(first[:, factor], second[:, factor])
    return np.exp(exponent)


def learn(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    typical = np.array([-1.2] * rows.shape[1] + [0, -2.5])

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        signal, identity = covariance(logs, rows, rows), np.eye(len(rows))
        root = cho_factor(signal + np.exp(logs[-1]) * identity)
        dual = cho_solve(root, values)
        pull = (cho_solve(root, identity) - np.outer(dual, dual)) / 2
        weighted = pull * signal
        slopes = [-weighted[np.not_equal.outer(column, column)].sum() for column in rows.T]
        gradient = np.exp(logs) * [*slopes, weighted.sum() / np.exp(logs[-2]), np.trace(pull)]
        misfit = values @ dual / 2 + np.log(root[0].diagonal()).sum()
        return misfit + np.sum((logs - typical) ** 2) / 2, gradient + logs - typical

    return minimize(objective, typical, jac=True, method="L-BFGS-B", options={"maxiter": 15}).x


def predict(rows: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the posterior mean at the ``wanted`` rows, within the range of the values."""
    standard = (values - values.mean()) / values.std()
    logs = learn(rows[:LEARNT_ROWS], standard[:LEARNT_ROWS])
    system = covariance(logs, rows, rows) + np.exp(logs[-1]) * np.eye(len(rows))
    mean = covariance(logs, wanted, rows) @ cho_solve(cho_factor(system), standard)
    return np.clip(values.mean() + values.std() * mean, values.min(), values.max())
