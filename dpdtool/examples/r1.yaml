# Reversible dimerisation in reacting particles: R1 of Lísal et al. (2022), from pure monomer.
model:
  temperature: 300 K
  types:
    P: {mass: 300.061, composition: {A: 1}}   # the paper's particle: the mass of ten NO, reacting as one
  species:                                    # Table 2. An energy may be given as E/k, in K.
    A:
      molar_mass: 30.0061
      elements: {N: 1, O: 1}
      heat_of_formation: 10854.6 K
      heat_capacity: 15 kB
      chemical_potential: {mu0: 5129.1 K, cv: 15 kB}
    A2:
      molar_mass: 60.0122
      elements: {N: 2, O: 2}
      heat_of_formation: 20279.0 K
      heat_capacity: 30 kB
      chemical_potential: {mu0: 9984.6 K, cv: 30 kB}
  equation_of_state: {form: ideal-gas}
  local_density: {cutoff: 16 Å, estimator: paper}
  pairs:
    - between: [P, P]
      friction: {form: quadratic, radial: 0.02 eV*ps/Å^2, cutoff: 16 Å}
      conduction: {form: quadratic, kappa: 1e-4 eV/K/ps, cutoff: 16 Å}
  reactions:
    - equation: 2 A <=> A2
      # Eqs. 16 to 18. `chemical_potentials: local` takes eq. 17 at the local mean temperature.
      rate: {form: affinity, prefactor: 1e13 /s, barrier: 12000.1 K, chemical_potentials: constant}
start: {lattice: {P: 1000}, density: 1.0 g/cm^3}   # the paper has 8000
dynamics: {ensemble: nve, timestep: 5 fs, seed: 1}
stages:
  - {name: equilibrate, time: 20 ps, reactions: false, rescale: {window: 25 K}}
  - {name: react, time: 200 ps}
output: {frames_every: 1000, observables_every: 20}
