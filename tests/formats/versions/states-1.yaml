format: 1
units: reduced
temperature: 1.0
reference_temperature: 1.0
types:
  A: {mass: 1.0}
  B: {mass: 2.0}
  C: {mass: 3.0}
pairs:
- between: [A, A]
  force: {form: table, r: [0.0, 1.0], f: [25.0, 0.0], temperature_slope: [10.0, 0.0], temperature_curvature: [4.0, 0.0]}
bonds:
- between: [A, B]
  force: {form: table, r: [0.0, 2.0], f: [30.0, -60.0], temperature_slope: [15.0, -30.0]}
angles:
- between: [A, B, A]
  force: {form: table, angle: [0.0, 3.0], f: [2.0, -1.0], temperature_slope: [2.0, -1.0]}
local_densities:
- around: A
  of: [A, B]
  cutoff: 0.9
  energy: {form: table, density: [0.0, 2.0, 4.0], u: [1.0, 0.0, 1.0], temperature_slope: [-0.5, 0.0, -0.5]}
memory:
  cutoff: 1.1
  modes:
  - {type: A, acts_on: slip, strength: 4.0, rate: 2.0, frequency: 1.0, strength_exponent: 1.0, activation_energy: 1.5,
    activation_heat_capacity: -0.5, strength_mixing: [0.1, 0.2], rate_mixing: [0.0, -1.0]}
alike:
- [A, B]
mixing:
- between: [A, A]
  force: {form: table, r: [0.0, 0.8], f: [-4.0, 0.0], temperature_slope: [2.0, 0.0]}
