"""An eight-storey building from matrix files, in earthquakes that resemble a record.

The building and the record are made up. `scale` multiplies the record. Units are kg, m and s.
"""

import numpy as np
import sympy as sp

import fpgen as fp

scale, zeta, drift_limit = sp.symbols("scale zeta drift_limit")
record = fp.Record.read("ground_motion.csv").to("m/s^2")

model = fp.Model.from_matrices(
    M="building_M.mtx",
    K="building_K.mtx",
    modal_damping=zeta,
    base_excitation=scale * record.envelope(),
    noise=record.noise(),
    responses=np.eye(8) - np.eye(8, k=-1),
    limits=drift_limit,
    parameters={scale: 1.0, zeta: 0.05, drift_limit: 0.03},
)
