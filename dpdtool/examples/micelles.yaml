# A surfactant in water, which gathers into micelles.
# Afterwards: dpdtool analyze clusters run.h5md --types T
units: reduced
model:
  temperature: 1
  types: {W: {mass: 1}, H: {mass: 1}, T: {mass: 1}}                  # water, head, tail
  pairs:
    - between: ["*", "*"]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: &friction {form: quadratic, radial: 4.5, cutoff: 1}
    - {between: [T, W], force: &unlike {form: groot-warren, a: 55, cutoff: 1}, friction: *friction}
    - {between: [T, H], force: *unlike, friction: *friction}
  bonds:
    - {between: [H, H], force: &spring {form: harmonic, k: 40, length: 0.7}}
    - {between: [H, T], force: *spring}
    - {between: [T, T], force: *spring}
molecules:
  surfactant: {sites: 3 H 3 T}
start: {random: {surfactant: 130, W: 4404}, number_density: 3}
dynamics: {timestep: 0.03, steps: 15000}
output: {frames_every: 100}
