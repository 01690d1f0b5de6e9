# Classic DPDE: a pair model with a heat capacity and a conductivity, in which a hot slab cools.
units: reduced
model:
  temperature: 1
  types:
    W: {mass: 1, heat_capacity: 50}   # u = Cθ. A fitted model takes this key and `conduction` too.
  pairs:
    - between: [W, W]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: {form: quadratic, radial: 4.5, shear: 1, cutoff: 1}
      conduction: {form: quadratic, kappa: 50, cutoff: 1}
start: {random: {W: 1500}, box: [20, 5, 5]}
dynamics: {ensemble: nve, timestep: 0.01, seed: 1}
stages:
  - {name: equilibrate, steps: 2000, rescale: {window: 0.05}}
  - {name: conduct, steps: 10000, heat: {temperature: 2, slab: {axis: x, between: [5, 15]}}}
output: {frames_every: 100, observables_every: 10}
