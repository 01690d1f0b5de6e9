format: 1
temperature: 350.0
types:
  P: {mass: 220.05, composition: {CO2: 5.0}}
species:
  CO2: {molar_mass: 44.01}
equation_of_state:
  form: coolprop
  fluid: CO2
  correction: {temperature: 350.0, number_density: 8.21, coefficients: [0.02, -0.3, 0.1, 0.2]}
local_density: {cutoff: 1.9}
