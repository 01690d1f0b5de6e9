# A melt of symmetric A5B5 block copolymers, which orders into lamellae.
units: reduced
model:
  temperature: 1
  types: {A: {mass: 1}, B: {mass: 1}}
  pairs:
    - between: [A, A]
      force: &alike {form: groot-warren, a: 25, cutoff: 1}
      friction: &friction {form: quadratic, radial: 4.5, cutoff: 1}
    - {between: [B, B], force: *alike, friction: *friction}
    - {between: [A, B], force: {form: groot-warren, a: 40, cutoff: 1}, friction: *friction}
  bonds:
    - {between: [A, A], force: &spring {form: harmonic, k: 4}}       # k r²/2
    - {between: [A, B], force: *spring}
    - {between: [B, B], force: *spring}
molecules:
  diblock: {sites: 5 A 5 B}                                          # a chain, in this order
start: {random: {diblock: 520}, number_density: 3}
dynamics: {timestep: 0.04, steps: 60000}
output: {frames_every: 500}
