format: 1
units: reduced
model:
  units: reduced
  temperature: 1
  types:
    W:
      mass: 1
      composition: {A: 1}
  pairs:
  - between: [W, W]
    friction: {form: quadratic, radial: 4.5, shear: 0.0, cutoff: 1.3}
    conduction: {form: quadratic, kappa: 5, cutoff: 1.3}
  species:
    A:
      molar_mass: 1
      heat_of_formation: 5
      heat_capacity: {form: constant, value: 30}
      lennard_jones: {epsilon: 0.4, sigma: 0.5}
    B:
      molar_mass: 0.5
      heat_of_formation: 0
      heat_capacity: {form: constant, value: 15.0}
      lennard_jones: {epsilon: 0.4, sigma: 0.3968502629920499}
  equation_of_state: {form: lennard-jones}
  local_density: {cutoff: 1.3, estimator: corrected}
  reactions:
  - equation: A -> 2 B
    rate: {form: arrhenius, prefactor: 1, activation_energy: 2}
start:
  lattice: {W: 27}
  number_density: 1.2
dynamics: {timestep: 0.01}
output: {frames_every: 5, observables_every: 2}
stages:
- name: settle
  steps: 4
  reactions: false
  rescale: {window: 0.1}
- steps: 6
  heat:
    temperature: 2
    slab:
      axis: z
      between: [0, 1.5]
