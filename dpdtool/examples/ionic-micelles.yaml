# An anionic surfactant with salt, whose micelles bind counterions.
# Afterwards: dpdtool analyze clusters run.h5md --types T
units: reduced
model:
  temperature: 1
  types:                                                             # water, head, tail, and the salt's ions
    W: {mass: 1}
    H: {mass: 1, charge: -1}
    T: {mass: 1}
    Na: {mass: 1, charge: 1}
    Cl: {mass: 1, charge: -1}
  electrostatics: {smearing: gaussian, length: 0.5, bjerrum_length: 1.1}
  pairs:
    - between: ["*", "*"]
      force: &alike {form: groot-warren, a: 25, cutoff: 1}
      friction: &friction {form: quadratic, radial: 4.5, cutoff: 1}
    - {between: [T, "*"], force: {form: groot-warren, chi: 6, cutoff: 1}, friction: *friction}
    - {between: [T, T], force: *alike, friction: *friction}
  bonds:
    - {between: [H, T], force: &spring {form: harmonic, k: 40, length: 0.7}}
    - {between: [T, T], force: *spring}
molecules:
  surfactant: {sites: H 3 T}
start: {random: {surfactant: 130, Na: 170, Cl: 40, W: 4454}, number_density: 3}
dynamics: {timestep: 0.03, steps: 15000}
output: {frames_every: 100}
