"""A ten-storey shear building in an earthquake that builds and fades, with limits on storey drift.

The ground's acceleration is Kanai-Tajimi noise under an envelope. Units are kg, m and s.
"""

import numpy as np
import sympy as sp
from scipy import sparse

import fpgen as fp

S0, zeta, drift_limit = sp.symbols("S0 zeta drift_limit", positive=True)


def shear_building(storeys: int) -> fp.Model:
    # Row i gives the displacement of floor i less that of the floor below it.
    drifts = sparse.eye(storeys) - sparse.eye(storeys, k=-1)
    stiffnesses = sparse.diags(np.linspace(2.4e8, 1.2e8, storeys))
    return fp.Model.from_matrices(
        M=2e5 * sparse.eye(storeys),
        K=drifts.T @ stiffnesses @ drifts,
        modal_damping=zeta,
        base_excitation=fp.envelopes.jennings(rise=2, fade=10, decay=0.3),
        noise=fp.spectra.kanai_tajimi(
            omega_g=15.6, zeta_g=0.6, psd=S0, convention="two-sided rad/s"
        ),
        responses=drifts,
        limits=drift_limit,
        parameters={S0: 0.005, zeta: 0.05, drift_limit: 0.035},
    )


model = shear_building(10)
