format: 1
units: reduced
temperature: 1.0
types:
  T0: {mass: 1.0}
  T1: {mass: 1.0}
  T2: {mass: 1.0}
  T3: {mass: 1.0}
  T4: {mass: 1.0}
  T5: {mass: 1.0}
  T6: {mass: 1.0}
  T7: {mass: 1.0}
  T8: {mass: 1.0}
  T9: {mass: 1.0}
  T10: {mass: 1.0}
  T11: {mass: 1.0}
  T12: {mass: 1.0}
  T13: {mass: 1.0}
  T14: {mass: 1.0}
  T15: {mass: 1.0}
  T16: {mass: 1.0}
  T17: {mass: 1.0}
  T18: {mass: 1.0}
  T19: {mass: 1.0}
pairs:
- between: [T3, T1]
  force: {form: groot-warren, a: 30.0, cutoff: 1.0}
  friction: {form: quadratic, radial: 4.5, shear: 0.0, cutoff: 1.0}
- between: ['*', '*']
  force: {form: groot-warren, a: 25.0, cutoff: 1.0}
  friction: {form: quadratic, radial: 4.5, shear: 0.0, cutoff: 1.0}
