# Four-step decomposition of RDX, nine species in an exponential-6 fluid: R3 of Lísal et al. (2022).
# The parameters are those of LAMMPS's dpdrx-shardlow example, which has no exp6 for RDX: that is a stand-in.
model:
  temperature: 1000 K
  types:
    P: {mass: 222.117, composition: {RDX: 1}}
  species:
    RDX:
      molar_mass: 222.117
      elements: {C: 3, H: 6, N: 6, O: 6}
      heat_of_formation: 1.989907 eV
      exp6: {epsilon: 750 K, r_min: 7.352 Å, alpha: 13.772}
      heat_capacity:
        form: table
        temperature: [300, 400, 500, 600, 700, 800, 900, 1000, 1200, 1400, 1600, 2000, 2500, 3000, 4000, 6000]
        cp_over_k: [23.81, 29.83, 35.04, 39.17, 42.44, 45.07, 47.22, 48.99, 51.72, 53.66, 55.08, 56.95,
                    58.28, 59.05, 59.86, 60.46]
    HCN:
      molar_mass: 27.026
      elements: {H: 1, C: 1, N: 1}
      heat_of_formation: 1.400636 eV
      exp6: {epsilon: 358.15 K, r_min: 5.3725 Å, alpha: 13.57}
      heat_capacity:
        form: table
        temperature: [300, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000, 6000]
        cp_over_k: [4.388, 4.952, 5.586, 6.067, 6.653, 6.993, 7.366, 7.510, 7.596, 7.614]
    NO2:
      molar_mass: 46.005
      elements: {N: 1, O: 2}
      heat_of_formation: 0.343004 eV
      exp6: {epsilon: 338.00 K, r_min: 4.2744 Å, alpha: 13.57}
      heat_capacity:
        form: table
        temperature: [300, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000, 6000]
        cp_over_k: [4.622, 5.277, 5.889, 6.323, 6.838, 7.097, 7.416, 7.811, 8.300, 8.779]
    NO:
      molar_mass: 30.006
      elements: {N: 1, O: 1}
      heat_of_formation: 0.935782 eV
      exp6: {epsilon: 151.91 K, r_min: 3.7142 Å, alpha: 13.10}
      heat_capacity:
        form: table
        temperature: [300, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000, 6000]
        cp_over_k: [3.664, 3.790, 3.932, 4.057, 4.256, 4.395, 4.539, 4.591, 4.625, 4.667]
    H2O:
      molar_mass: 18.015
      elements: {H: 2, O: 1}
      heat_of_formation: -2.506185 eV
      exp6: {epsilon: 260.80 K, r_min: 3.5348 Å, alpha: 11.01}
      heat_capacity:
        form: table
        temperature: [300, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000, 6000]
        cp_over_k: [3.969, 4.280, 4.660, 5.020, 5.661, 6.181, 6.895, 7.310, 7.569, 7.745]
    CO:
      molar_mass: 28.010
      elements: {C: 1, O: 1}
      heat_of_formation: -1.145534 eV
      exp6: {epsilon: 100.21 K, r_min: 4.1759 Å, alpha: 13.24}
      heat_capacity:
        form: table
        temperature: [300, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000, 6000]
        cp_over_k: [3.599, 3.689, 3.806, 3.923, 4.140, 4.321, 4.541, 4.597, 4.573, 4.574]
    CO2:
      molar_mass: 44.009
      elements: {C: 1, O: 2}
      heat_of_formation: -4.078502 eV
      exp6: {epsilon: 228.29 K, r_min: 4.1757 Å, alpha: 14.09}
      heat_capacity:
        form: table
        temperature: [300, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000, 6000]
        cp_over_k: [4.799, 5.403, 5.997, 6.444, 7.015, 7.300, 7.475, 7.531, 7.675, 7.953]
    H2:
      molar_mass: 2.016
      elements: {H: 2}
      heat_of_formation: 0 eV
      exp6: {epsilon: 30.39 K, r_min: 3.4925 Å, alpha: 11.23}
      heat_capacity:
        form: table
        temperature: [300, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000, 6000]
        cp_over_k: [3.485, 3.520, 3.588, 3.675, 3.874, 4.079, 4.443, 4.719, 4.913, 5.026]
    N2:
      molar_mass: 28.014
      elements: {N: 2}
      heat_of_formation: 0 eV
      exp6: {epsilon: 100.21 K, r_min: 4.1778 Å, alpha: 12.97}
      heat_capacity:
        form: table
        temperature: [300, 500, 750, 1000, 1500, 2000, 3000, 4000, 5000, 6000]
        cp_over_k: [3.566, 3.673, 3.802, 3.923, 4.132, 4.292, 4.477, 4.540, 4.556, 4.584]
  equation_of_state: {form: exp6}
  local_density: {cutoff: 16 Å, estimator: corrected}
  pairs:
    - between: [P, P]
      friction: {form: quadratic, radial: 0.02 eV*ps/Å^2, cutoff: 16 Å}
      conduction: {form: quadratic, kappa: 1e-4 eV/K/ps, cutoff: 16 Å}
  reactions:
    - equation: RDX -> 3 HCN + 1.5 NO2 + 1.5 NO + 1.5 H2O
      rate: {form: arrhenius, prefactor: 2.51e16 /s, activation_energy: 44.1 kcal/mol}
    - equation: HCN + NO2 -> NO + 0.5 N2 + 0.5 H2 + CO
      rate: {form: arrhenius, prefactor: 1.5e13 cm^3/mol/s, activation_energy: 31.0 kcal/mol}
    - equation: HCN + NO -> CO + N2 + 0.5 H2
      rate: {form: arrhenius, prefactor: 3.0e12 cm^3/mol/s, activation_energy: 35.0 kcal/mol}
    - equation: NO + CO -> 0.5 N2 + CO2
      rate: {form: arrhenius, prefactor: 1.0e18 cm^3/mol/s, activation_energy: 160.0 kcal/mol}
start: {lattice: {P: 216}, density: 1.0 g/cm^3}   # at 1.8 g/cm³ the first step cools the fluid, and stalls
dynamics: {ensemble: nve, timestep: 5 fs, seed: 1}
stages:
  - {name: equilibrate, time: 10 ps, reactions: false, rescale: {window: 25 K}}
  - {name: react, time: 1.5 ns, heat: {temperature: 3000 K}}
output: {frames_every: 2000, observables_every: 20}
