format: 1
units: physical
temperature: 450.0
types:
  E: {mass: 85.17}
  M: {mass: 84.162}
pairs:
- between: [M, M]
  force: {form: table, r: [0.0, 0.8, 1.6], f: [300.0, 2.0, 0.0]}
bonds:
- between: [M, M]
  force: {form: table, r: [0.0, 1.2], f: [520.0, -440.0]}
dihedrals:
- between: [M, M, M, M]
  force: {form: table, angle: [-3.14159265, -1.57079633, 1.57079633, 3.14159265], f: [0.0, 4.0, -4.0, 0.0]}
  fades: true
exclusions: 2
alike:
- [E, M]
memory:
  cutoff: 0.927
  bonded_weight: 3.8
  modes:
  - {type: M, acts_on: slip, strength: 63.0, rate: 3.684, frequency: 0.0}
