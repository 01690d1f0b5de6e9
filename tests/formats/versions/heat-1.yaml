format: 1
temperature: 300.0
reference_temperature: 300.0
types:
  W: {mass: 18.0, composition: {A: 1.0}, heat_capacity: 0.045, heat_capacity_slope: -2.0e-05}
pairs:
- between: [W, W]
  force: {form: table, r: [0.2, 0.6], f: [90.0, 0.0], temperature_slope: [0.1, 0.0]}
  conduction: {form: quadratic, conductivity: 0.6, cutoff: 0.5}
  exchange: {form: quadratic, rate: 2.0, cutoff: 0.6}
memory:
  cutoff: 0.5
  modes:
  - {type: W, acts_on: slip, strength: 300.0, rate: 0.8}
energy_offset: [-40.0, 0.01, 0.0001]
species:
  A: {molar_mass: 18.0}
  B: {molar_mass: 18.0, heat_of_formation: -5.0}
