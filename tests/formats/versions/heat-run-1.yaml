format: 1
model: heat-1.yaml
start: {lattice: {W: 216}, number_density: 30}
walls: {axis: z, temperatures: [310, null]}
reservoirs:
- {slab: {axis: z, between: [1, 1.5]}, temperature: 290}
- {sphere: {radius: 0.6, centre: [1, 1, 0.6]}, power: 5}
dynamics: {ensemble: nve, timestep: 0.002, steps: 20, equilibration_steps: 0}
