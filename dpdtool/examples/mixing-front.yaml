# Two reactants start apart. Species pass between the particles, and the product spreads as a front.
# Afterwards: dpdtool analyze kinetics run.h5md --axis x --plot front.png
units: reduced
model:
  temperature: 1
  types:
    PA: {mass: 50, composition: {A: 50}}
    PB: {mass: 50, composition: {B: 50}}
  species:
    A: {molar_mass: 1, heat_capacity: 4}
    B: {molar_mass: 1, heat_capacity: 4, heat_of_formation: -0.3}
  equation_of_state: {form: ideal-gas}
  local_density: {cutoff: 1.6}
  pairs:
    - between: ["*", "*"]
      friction: {form: quadratic, radial: 500, cutoff: 1.6}
      conduction: {form: quadratic, kappa: 100, cutoff: 1.6}
      exchange: {form: quadratic, rate: 5, cutoff: 1.6}
  reactions:
    # B makes more of itself, so the front has a steady speed. That of A + B -> 2 C would slow down.
    - equation: A + B -> 2 B
      rate: {form: arrhenius, prefactor: 0.002, activation_energy: 0}
start:
  box: [80, 3.5, 3.5]
  regions:
    - {random: {PB: 147}, slab: {axis: x, between: [38, 42]}}
    - {random: {PA: 2793}, slab: {axis: x, between: [38, 42]}, outside: true}
dynamics: {ensemble: nve, timestep: 0.02, steps: 2000, equilibration_steps: 200}
output: {frames_every: 20}
