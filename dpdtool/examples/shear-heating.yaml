# Two sliding walls heat the fluid between them, and take the heat away again.
# Afterwards: dpdtool analyze flow run.h5md --plot flow.png
units: reduced
model:
  temperature: 1
  types: {W: {mass: 1, heat_capacity: 10}}
  pairs:
    - between: [W, W]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: {form: quadratic, radial: 4.5, cutoff: 1}
      conduction: {form: quadratic, kappa: 100, cutoff: 1}
start: {random: {W: 900}, box: [5, 5, 12]}
# The middle is warmer than the walls by η U²/8λ, where U is the difference of their speeds.
walls: {axis: z, temperatures: 1, velocities: [[-2, 0, 0], [2, 0, 0]]}
dynamics: {ensemble: nve, timestep: 0.01, steps: 100000}
output: {frames_every: 100}
