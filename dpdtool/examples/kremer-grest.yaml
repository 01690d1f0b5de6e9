# Kremer and Grest's melt of bead-spring chains, which is built with its own chain statistics.
# Afterwards: dpdtool analyze chains run.h5md --plot chains.png
units: reduced
model:
  temperature: 1
  types: {A: {mass: 1}}
  pairs:
    - between: [A, A]
      force: {form: lennard-jones, epsilon: 1, sigma: 1, cutoff: 1.122462}
      friction: {form: quadratic, radial: 4.5, cutoff: 1.122462}
  bonds:
    - {between: [A, A], force: {form: fene, k: 30, length: 1.5}}
molecules:
  chain: {sites: 20 A}
start: {random: {chain: 60}, number_density: 0.85}
dynamics: {timestep: 0.01, steps: 300000}
output: {frames_every: 200}
