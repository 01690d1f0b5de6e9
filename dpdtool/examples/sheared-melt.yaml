# A melt of chains under shear, which stretches them and turns them along the flow.
# Afterwards: dpdtool analyze flow run.h5md
units: reduced
model:
  temperature: 1
  types: {A: {mass: 1}}
  pairs:
    - between: [A, A]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: {form: quadratic, radial: 4.5, cutoff: 1}
  bonds:
    - {between: [A, A], force: {form: harmonic, k: 4}}
molecules:
  chain: {sites: 20 A}
start: {random: {chain: 144}, box: [15, 8, 8]}
dynamics: {timestep: 0.03}
stages:
  - {name: rest, steps: 4000}
  - {name: shear, steps: 20000, shear_rate: 0.05}                    # flow along x, gradient along y
output: {frames_every: 50}
