format: 1
units: reduced
temperature: 1.0
types:
  H: {mass: 1.0, charge: -1.0}
  T: {mass: 1.0}
  Na: {mass: 1.0, charge: 1.0}
electrostatics: {smearing: slater, length: 0.25, bjerrum_length: 1.1, accuracy: 0.001}
pairs:
  - between: [H, T]
    force: {form: groot-warren, a: 32.0, cutoff: 1.0, density: 3.0}
    friction: {form: power, radial: 4.5, exponent: 0.5, cutoff: 1.0}
bonds:
  - {between: [H, T], force: {form: harmonic, k: 40.0, length: 0.5}}
  - {between: [T, T], force: {form: harmonic, k: 40.0, length: 0.5}}
angles:
  - {between: [H, T, T], force: {form: cosine, k: 15.0}}
