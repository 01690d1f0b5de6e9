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
