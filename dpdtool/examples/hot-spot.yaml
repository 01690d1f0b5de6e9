# A heated slab ignites, and a reaction front crosses the box. Follow it with `analyze kinetics --axis x`.
model:                  # like R2, with constant heat capacities, and made to burn faster
  temperature: 700 K
  types:
    P: {mass: 222, composition: {A: 1}}
  species:
    A: {molar_mass: 222, heat_of_formation: 700 kJ/mol, heat_capacity: 50 kB, lennard_jones: {epsilon: 750 K, sigma: 6.55 Å}}
    B: {molar_mass: 37, heat_of_formation: 0, heat_capacity: 8 kB, lennard_jones: {epsilon: 270 K, sigma: 3.55 Å}}
  equation_of_state: {form: lennard-jones}
  local_density: {cutoff: 16 Å, estimator: corrected}
  pairs:
    - between: [P, P]
      friction: {form: quadratic, radial: 0.02 eV*ps/Å^2, cutoff: 16 Å}
      conduction: {form: quadratic, kappa: 5e-4 eV/K/ps, cutoff: 16 Å}
  reactions:
    - equation: A -> 6 B
      rate: {form: arrhenius, prefactor: 1e15 /s, activation_energy: 18041 K}
start: {lattice: {P: 1000}, box: [20 nm, 3.6 nm, 3.6 nm]}
dynamics: {ensemble: nve, timestep: 10 fs, seed: 1}
stages:
  - {name: equilibrate, time: 10 ps, reactions: false, rescale: {window: 25 K}}
  - name: burn
    time: 75 ps
    heat: {temperature: 2500 K, slab: {axis: x, between: [8.5 nm, 11.5 nm]}}   # or sphere: {radius: 2 nm}
output: {frames_every: 100, observables_every: 20}
