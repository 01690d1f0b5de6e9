# Oil, water and a short surfactant, which gathers at their interface.
# Afterwards: dpdtool analyze tension run.h5md
units: reduced
model:
  temperature: 1
  types: {W: {mass: 1}, O: {mass: 1}, H: {mass: 1}}                  # water, oil or tail, head
  pairs:
    - between: [W, W]
      force: &alike {form: groot-warren, a: 25, cutoff: 1}
      friction: &friction {form: quadratic, radial: 4.5, cutoff: 1}
    - {between: [O, O], force: *alike, friction: *friction}
    - {between: [H, H], force: {form: groot-warren, a: 35, cutoff: 1}, friction: *friction}
    - {between: [H, W], force: {form: groot-warren, a: 15, cutoff: 1}, friction: *friction}
    - {between: [O, W], force: &unlike {form: groot-warren, a: 80, cutoff: 1}, friction: *friction}
    - {between: [H, O], force: *unlike, friction: *friction}
  bonds:
    - {between: [H, O], force: &spring {form: harmonic, k: 100, length: 0.7}}
    - {between: [O, O], force: *spring}
molecules:
  oil: {sites: 3 O}
  surfactant: {sites: H 2 O}
start:
  box: [7, 7, 20]
  regions:
    - {random: {oil: 400}, slab: {axis: z, between: [6, 14]}}
    - {random: {surfactant: 40}, slab: {axis: z, between: [5, 5.5]}}
    - {random: {surfactant: 40}, slab: {axis: z, between: [14.5, 15]}}
    - {random: {W: 1500}, slab: {axis: z, between: [5, 15]}, outside: true}
dynamics: {timestep: 0.02, steps: 15000}
