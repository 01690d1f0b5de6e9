# Heat passes from a warm wall to a cool one.
# Afterwards: dpdtool analyze conductivity run.h5md --plot conduction.png
units: reduced
model:
  temperature: 1
  types: {W: {mass: 1, heat_capacity: 10}}
  pairs:
    - between: [W, W]
      force: {form: groot-warren, a: 25, cutoff: 1}
      friction: {form: quadratic, radial: 4.5, cutoff: 1}
      conduction: {form: quadratic, kappa: 100, cutoff: 1}   # or conductivity: 5 in place of kappa
start: {random: {W: 900}, box: [5, 5, 12]}
walls: {axis: z, temperatures: [1.2, 0.8]}
# In a periodic box, use these in place of the walls:
# reservoirs:
#   - {slab: {axis: z, between: [0, 1]}, temperature: 1.2}
#   - {slab: {axis: z, between: [6, 7]}, temperature: 0.8}
dynamics: {ensemble: nve, timestep: 0.01, steps: 50000}
output: {frames_every: 50}
