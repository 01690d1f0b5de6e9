# A drop of oil in water, which spreads on a wall that attracts it.
units: reduced
model:
  temperature: 1
  types: {W: {mass: 1}, O: {mass: 1}}
  pairs:
    - between: ["*", "*"]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: &friction {form: quadratic, radial: 4.5, cutoff: 1}
    - {between: [O, W], force: {form: groot-warren, a: 80, cutoff: 1}, friction: *friction}
start:
  box: [14, 14, 8]
  regions:
    - {random: {O: 340}, sphere: &drop {radius: 3, centre: [7, 7, 3]}}
    - {random: {W: 4364}, sphere: *drop, outside: true}
walls: {axis: z, attraction: {O: 1.5}}                               # with none, the angle is 90 degrees
dynamics: {timestep: 0.03, steps: 8000}
output: {frames_every: 100}
