# Supercritical carbon dioxide, by CoolProp's equation of state. It needs `pip install 'dpdtool[coolprop]'`.
# Afterwards: dpdtool analyze thermo run.h5md
model:
  temperature: 350 K
  types: {P: {mass: 220.05, composition: {CO2: 5}}}
  species: {CO2: {molar_mass: 44.01}}
  equation_of_state: {form: coolprop, fluid: CO2}   # short runs calibrate it for this state
  local_density: {cutoff: 1.9 nm}                   # 2.2 spacings of the particles
  pairs:
    - between: [P, P]
      friction: {form: quadratic, radial: 100, cutoff: 1.9 nm}
      conduction: {form: quadratic, conductivity: 0.05 W/m/K, cutoff: 1.9 nm}
start: {lattice: {P: 512}, density: 600 kg/m^3}
dynamics: {ensemble: nve, timestep: 50 fs}
stages:
  - {name: melt, time: 100 ps, ensemble: nvt}
  - {name: run, time: 300 ps}
