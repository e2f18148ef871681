"""The Cramér-Rao bound of a set of entries, from the Jacobian of the Tucker map."""

import numpy as np
from literal import multiply, unfold


def relative_bound(truth, rank, rows, noise):
    """Return the least relative root-mean-square error of an unbiased completion of order 3.

    The columns of the Jacobian are an orthonormal basis of the tangent space at ``truth``: changes
    of the core, and changes of each factor that leave its span.
    """
    bases = [np.linalg.eigh(unfold(truth, t) @ unfold(truth, t).T)[1][:, ::-1] for t in range(3)]
    core = multiply(truth, [basis[:, :rank].T for basis in bases])
    inside = [basis[rows[:, t], :rank] for t, basis in enumerate(bases)]
    columns = [np.einsum("na,nb,nc->nabc", *inside)]
    for mode, basis in enumerate(bases):
        directions = np.linalg.svd(unfold(core, mode), full_matrices=False)[2]
        others = np.einsum("na,nb->nab", *inside[:mode], *inside[mode + 1 :]).reshape(len(rows), -1)
        columns.append(np.einsum("na,nb->nab", basis[rows[:, mode], rank:], others @ directions.T))
    jacobian = np.hstack([part.reshape(len(rows), -1) for part in columns])
    return noise * np.sqrt(np.trace(np.linalg.inv(jacobian.T @ jacobian))) / np.linalg.norm(truth)
