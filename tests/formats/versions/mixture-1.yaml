format: 1
units: reduced
temperature: 1.0
types:
  A: {mass: 1.0}
  B: {mass: 2.0}
mixing:
- between: [B, A]
  force: {form: table, r: [0.0, 0.8], f: [-4.0, 0.0]}
  weight: difference
memory:
  cutoff: 0.8
  modes:
  - {type: A, acts_on: slip, strength: 4.0, rate: 2.0, rate_mixing: [0.0, -1.0], mass_ratio: 2.0}
