format: 1
units: reduced
model: charges-1.yaml
molecules:
  soap: {sites: H 2 T}
start:
  box: [3, 3, 5]
  regions:
    - {random: {soap: 8}, slab: {axis: z, between: [1, 4]}, bilayer: true}
    - {random: {Na: 8}}
dynamics: {timestep: 0.01}
stages:
  - {steps: 10, electric_field: [0.1, 0, 0]}
  - {steps: 40, pressure: 1, tension: {axis: z, value: 0.5}}
output: {frames_every: 25, observables_every: 10}
