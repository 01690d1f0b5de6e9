# Warren, Phys. Rev. E 68, 066702.
units: reduced
model:
  temperature: 1
  types: {W: {mass: 1}}
  pairs:
    - between: [W, W]
      force: {form: mdpd, a: -40, b: 25, cutoff: 1, density_cutoff: 0.75}
      friction: {form: quadratic, radial: 4.5, cutoff: 1}
start:
  box: [6, 6, 14]
  regions:
    - {random: {W: 1750}, slab: {axis: z, between: [3, 11]}}
dynamics: {timestep: 0.01, equilibration_steps: 1000}
output: {frames_every: 100, observables_every: 2}
