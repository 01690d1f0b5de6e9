# Flash-heated decomposition A -> 3 B + 3 C of a Lennard-Jones fluid: R2 of Lísal et al. (2022).
model:
  temperature: 1000 K   # at 1.8 g/cm³ the equation of state does not reach down to room temperature
  types:
    P: {mass: 222.1, composition: {A: 1}}
  species:              # Table 3. The paper's heat capacities are unpublished; these stand in for them.
    A:                  # RDX
      molar_mass: 222.117
      elements: {C: 3, H: 6, N: 6, O: 6}
      heat_of_formation: 23092.3 K
      lennard_jones: {epsilon: 750 K, sigma: 6.55 Å}
      heat_capacity:
        form: table
        temperature: [300, 400, 500, 600, 700, 800, 900, 1000, 1200, 1400, 1600, 2000, 2500, 3000, 4000, 6000]
        cp_over_k: [23.81, 29.83, 35.04, 39.17, 42.44, 45.07, 47.22, 48.99, 51.72, 53.66, 55.08, 56.95,
                    58.28, 59.05, 59.86, 60.46]
    B:                  # CH2O
      molar_mass: 30.026
      elements: {C: 1, H: 2, O: 1}
      heat_of_formation: -13939.6 K
      lennard_jones: {epsilon: 325 K, sigma: 3.29 Å}
      heat_capacity:    # NASA TM-4513
        form: nasa7
        temperatures: [200, 1000, 6000]
        coefficients:
          - [4.79372315, -9.90833369e-3, 3.73220008e-5, -3.79285261e-8, 1.31772652e-11, -14308.9567, 0.6028129]
          - [3.16952654, 6.19320583e-3, -2.25056377e-6, 3.6597568e-10, -2.2014947e-14, -14478.4444, 6.04209449]
    C:                  # N2O
      molar_mass: 44.013
      elements: {N: 2, O: 1}
      heat_of_formation: 9868.4 K
      lennard_jones: {epsilon: 217 K, sigma: 3.80 Å}
      heat_capacity:
        form: nasa7
        temperatures: [200, 1000, 6000]
        coefficients:
          - [2.2571686, 1.13046338e-2, -1.3671035e-5, 9.68162098e-9, -2.93055583e-12, 8741.77146, 10.7579154]
          - [4.82318873, 2.62685279e-3, -9.58426058e-7, 1.59991296e-10, -9.77416939e-15, 8073.35662, -2.202366]
  equation_of_state: {form: lennard-jones}
  local_density: {cutoff: 16 Å, estimator: paper}   # `corrected` gives the equation of state's pressure
  pairs:
    - between: [P, P]
      friction: {form: quadratic, radial: 0.02 eV*ps/Å^2, cutoff: 16 Å}
      conduction: {form: quadratic, kappa: 1e-4 eV/K/ps, cutoff: 16 Å}
  reactions:
    - equation: A -> 3 B + 3 C
      rate: {form: arrhenius, prefactor: 6e13 /s, activation_energy: 18041 K}
start: {lattice: {P: 216}, density: 1.8 g/cm^3}    # the paper has 8000
dynamics: {ensemble: nve, timestep: 5 fs, seed: 1}
stages:
  - {name: decompress, time: 10 ps, reactions: false, rescale: {window: 25 K}, density: 0.8 g/cm^3}
  - {name: compress, time: 10 ps, reactions: false, rescale: {window: 25 K}, density: 1.8 g/cm^3}
  - {name: equilibrate, time: 20 ps, reactions: false, rescale: {window: 25 K}}
  - {name: react, time: 6 ns, heat: {temperature: 1250 K}}
output: {frames_every: 10000, observables_every: 200}
