"""The slowest modes by SciPy's `eigs`, beside dvstab's own rate."""

import numpy as np
from scipy.sparse.linalg import eigs

import dvstab

case = dvstab.Case.example("sim2-cross").set({"grid.n": 10, "time.dt": 0.05})
step = dvstab.step_operator(case)
values = eigs(step, k=3, v0=np.ones(step.shape[0]), return_eigenvectors=False)
rates = np.sort(-np.log(abs(values)) / step.dt)
print(f"eigs: {rates[0]:.8f}, rate: {dvstab.rate(case)['decay_rate']:.8f}")
