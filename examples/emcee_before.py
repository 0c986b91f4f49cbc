"""A plain VBBinaryLensing and emcee fit of OGLE-2019-BLG-0033, from the ground.

python SCRIPT FOLDER [STEPS]

FOLDER holds the .dat files of events/OB190033.zip in github.com/valboz/RTModel. emcee_before.py
has flat priors, and emcee_after.py is the same script with mlorbit's prior on the elements.
The native call never returns for some very eccentric orbits: see docs/priors.md for the cure.
"""

import sys
from pathlib import Path

import emcee
import numpy as np
import VBBinaryLensing

COORDS, T_REF = "18:08:38.26 -30:03:38.70", 8689.0
ERROR_SCALES = {"CTIO": 2.19, "Danish": 2.48, "FarmCove": 1.17, "KKO": 1.07, "Kumeu": 1.68}
ERROR_SCALES |= {"LCOGTHawaii": 1.72, "LCOGTSAAO": 1.77, "MOA": 1.47, "OGLE": 2.12}
ERROR_SCALES |= {"OPD": 1.45, "auckland": 1.15}
# ln s, ln q, u0, alpha, ln rho, ln tE, t0, piN, piE, gamma1, gamma2, gamma3, r_s, a_s
START = [-1.104, -1.153, -0.0643, 1.0265, -4.45, 4.655, 8689.78, 0.293, -0.193]
START += [-0.003, 0.0001, 0.0023, 1.2, 1.1]
SPREAD = [1e-4] * 9 + [1e-5] * 3 + [1e-2] * 2

folder, steps = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 2000
output = Path(f"{Path(__file__).stem}.npy")
if output.exists():
    sys.exit(f"{output} exists")
tables = [np.loadtxt(folder / f"{name}.dat", usecols=(0, 1, 2)) for name in ERROR_SCALES]
site = np.concatenate([np.full(len(table), k) for k, table in enumerate(tables)])
mag, mag_error, times = np.vstack(tables).T
flux = 10 ** (-0.4 * (mag - 18))
error = flux * mag_error * 0.921 * np.array(list(ERROR_SCALES.values()))[site]

engine = VBBinaryLensing.VBBinaryLensing()
engine.Tol, engine.parallaxsystem, engine.t0_par_fixed, engine.t0_par = 1e-3, 1, 1, T_REF
engine.SetObjectCoordinates(COORDS)


def log_prob(p: np.ndarray) -> float:
    if not (-6 < p[4] < -3 and abs(p[12]) < 5 and 0.505 < p[13] < 5):
        return -np.inf
    magnification = np.array(engine.BinaryLightCurveKepler(p.tolist(), times.tolist())[0])
    chi2 = 0.0
    for rows in (site == k for k in range(len(tables))):
        design = np.column_stack([magnification[rows], np.ones(rows.sum())]) / error[rows, None]
        chi2 += np.linalg.lstsq(design, flux[rows] / error[rows])[1].sum()
    return -chi2 / 2


np.random.seed(1)
sampler = emcee.EnsembleSampler(28, 14, log_prob)
sampler.run_mcmc(np.random.normal(START, SPREAD, (28, 14)), steps)
np.save(output, sampler.get_chain())
print(f"{steps} steps; highest log-probability {sampler.get_log_prob().max():.1f}")
