"""Two routes to the viscosity of the Groot-Warren fluid, with and without shear friction."""

import sys

import numpy as np
from support.flows import viscosity_from_waves
from support.runs import simulated, soft_model, soft_run

from dpdtool.analysis.transport.viscosity import viscosity

OUTPUT = {"frames_every": 10**7, "observables_every": 5}

deviations = []
for radial, shear in ((4.5, 0), (4.5, 6), (0, 12)):
    model = soft_model(radial=radial, shear=shear)
    flux = viscosity(simulated(soft_run(375, model, OUTPUT, timestep=0.02, steps=800_000)))["viscosity"]
    wave, error = viscosity_from_waves(model, timestep=0.02, waves=100)
    deviations.append(abs(wave - flux.value) / np.hypot(error, flux.error))
    print(f"radial {radial}, shear {shear}: flux {flux.digits()}, wave {wave:.3f} ± {error:.3f}", flush=True)
sys.exit(int(max(deviations) > 3))
