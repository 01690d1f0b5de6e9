# A charged chain with its counterions, which its own charges stretch.
# Afterwards: dpdtool analyze chains run.h5md
units: reduced
model:
  temperature: 1
  types: {W: {mass: 1}, P: {mass: 1, charge: -1}, Na: {mass: 1, charge: 1}}
  electrostatics: {smearing: slater, length: 0.25, bjerrum_length: 1.1}
  pairs:
    - between: ["*", "*"]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: {form: quadratic, radial: 4.5, cutoff: 1}
  bonds:
    - {between: [P, P], force: {form: harmonic, k: 40, length: 0.7}}
molecules:
  chain: {sites: 16 P}
start: {random: {chain: 3, Na: 48, W: 5088}, number_density: 3}
dynamics: {timestep: 0.03, steps: 50000}
output: {frames_every: 50}
