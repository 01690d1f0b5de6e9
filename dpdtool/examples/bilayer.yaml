# A lipid bilayer at zero tension, whose area is free.
# Afterwards: dpdtool analyze membrane run.h5md
units: reduced
model:
  temperature: 1
  types: {H: {mass: 1}, T: {mass: 1}, W: {mass: 1}}                  # head, tail, water
  pairs:
    - between: [W, W]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: &friction {form: quadratic, radial: 4.5, cutoff: 1}
    - {between: [H, H], force: &polar {form: groot-warren, a: 30, cutoff: 1}, friction: *friction}
    - {between: [H, W], force: *polar, friction: *friction}
    - {between: [H, T], force: {form: groot-warren, a: 35, cutoff: 1}, friction: *friction}
    - {between: [T, T], force: {form: groot-warren, a: 10, cutoff: 1}, friction: *friction}
    - {between: [T, W], force: {form: groot-warren, a: 75, cutoff: 1}, friction: *friction}
  bonds:
    - {between: [H, H], force: &spring {form: harmonic, k: 128, length: 0.5}}
    - {between: [H, T], force: *spring}
    - {between: [T, T], force: *spring}
  angles:                                                            # those at the heads are free
    - {between: [H, T, T], force: &stiff {form: cosine, k: 15}}
    - {between: [T, T, T], force: *stiff}
molecules:
  lipid:
    sites: 3 H 8 T
    bonds: [[1, 2], [2, 3], [2, 4], [4, 5], [5, 6], [6, 7], [3, 8], [8, 9], [9, 10], [10, 11]]
    angles: [[2, 4, 5], [4, 5, 6], [5, 6, 7], [3, 8, 9], [8, 9, 10], [9, 10, 11]]
start:
  box: [8, 8, 12]
  regions:
    - {random: {lipid: 102}, slab: &middle {axis: z, between: [3.6, 8.4]}, bilayer: true}
    - {random: {W: 1182}, slab: *middle, outside: true}
dynamics: {timestep: 0.02, pressure: 23.7, tension: {axis: z, value: 0}}
stages:
  - {name: settle, steps: 5000}
  - {name: sample, steps: 25000}
output: {frames_every: 50}
