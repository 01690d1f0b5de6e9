# The standard DPD fluid, driven through a channel by a body force.
# Afterwards: dpdtool analyze flow run.h5md --plot flow.png
units: reduced
model:
  temperature: 1
  types: {W: {mass: 1}}
  pairs:
    - between: [W, W]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: {form: quadratic, radial: 4.5, cutoff: 1}
start: {random: {W: 1080}, box: [6, 6, 10]}
walls: {axis: z}                      # to slide them, add velocities: [[-1, 0, 0], [1, 0, 0]]
dynamics:
  body_force: {acceleration: [0.025, 0, 0]}
  timestep: 0.02
  steps: 60000
output: {frames_every: 50}
