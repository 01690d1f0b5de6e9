# The standard DPD fluid of Groot and Warren, in reduced units.
units: reduced
model:
  temperature: 1
  types: {W: {mass: 1}}
  pairs:
    - between: [W, W]
      force: {form: groot-warren, a: 25, cutoff: 1}                  # a (1 - r/cutoff)
      friction: {form: quadratic, radial: 4.5, shear: 0, cutoff: 1}  # × (1 - r/cutoff)²
start: {random: {W: 3000}, number_density: 3}
dynamics: {ensemble: nvt, timestep: 0.01, steps: 10000, seed: 1}
output: {frames_every: 20, observables_every: 5}                     # steps
