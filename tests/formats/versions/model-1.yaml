# Format 1, with every kind of pair and bonded term. Never edit this file: later versions must read it.
format: 1
temperature: 300.0
types:
  A: {mass: 18.0}
  'NO': {mass: 30.0}
pairs:
- between: [A, A]
  force: {form: groot-warren, a: 25.0, cutoff: 0.9}
  friction: {form: quadratic, radial: 4.5, shear: 2.0, cutoff: 0.8}
- between: [A, 'NO']
  force:
    form: table
    r: [0.2, 0.4, 0.8]
    f: [100.0, -10.0, 0.0]
    error: [1.0, 0.1, 1.0e-05]
  friction:
    form: table
    r: [0.2, 0.6]
    radial: [40.0, 0.0]
    shear: [8.0, 0.0]
    radial_error: [2.0, 0.0]
    shear_error: [1.0, 0.0]
bonds:
- between: [A, 'NO']
  force: {form: harmonic, k: 900.0, length: 0.3}
- between: [A, A]
  force:
    form: table
    r: [0.2, 0.4]
    f: [50.0, -50.0]
angles:
- between: [A, 'NO', A]
  force: {form: harmonic, k: 20.0, angle: 2.0}
dihedrals:
- between: [A, 'NO', A, 'NO']
  force:
    form: table
    angle: [-3.0, 0.0, 3.0]
    f: [1.0, -1.0, 1.0]
exclusions: 2
fit: {frames: 401}
provenance:
- version: 0.1.0
  command: dpdtool fit-forces cg.h5md -o forces.yaml
  inputs: [cg.h5md]
