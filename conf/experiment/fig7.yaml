# @package _global_
# Phase portraits inside, near and outside three edges of the oscillating region, with noisy paths.
figure: fig7
circuit: titration
assay: {dt: 0.002}
simulate:
  cells: &cells
    beta_fx: [15, 15, 15, 15, 15, 15, 10.5, 10.09, 10]
    beta_bx: [182, 175, 170, 255, 255.7, 260, 200, 200, 200]
steps:
  noisy: {task: simulate}
  ode: {task: simulate, solver: ode}
  portraits: {task: bifurcation, solver: ode, bifurcation: {cells: *cells}}
  boundary:
    task: bifurcation
    solver: ode
    bifurcation:
      intervals: {beta_fx: [5, 30], beta_bx: [150, 320]}
