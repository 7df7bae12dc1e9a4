# @package _global_
# Noise evolves too: omega is a third gene, and cells from 100,000 up follow the ODE.
figure: fig6
circuit: titration
assay:
  ode_above: 100000
evolution:
  generations: 300
  genes:
    beta_fx: {sigma: 0.1, min: 0}
    beta_bx: {sigma: 0.632456, min: 0}
    omega: {sigma: 0.316228, scale: log10, min: 1000}
  starts:
    - {beta_fx: 20, beta_bx: 165, omega: 10000}
    - {beta_fx: 20, beta_bx: 300, omega: 10000}
    - {beta_fx: 25, beta_bx: 210, omega: 10000}
    - {beta_fx: 25, beta_bx: 260, omega: 10000}
    - {beta_fx: 9, beta_bx: 165, omega: 10000}
    - {beta_fx: 7, beta_bx: 210, omega: 10000}
    - {beta_fx: 6.5, beta_bx: 260, omega: 10000}
    - {beta_fx: 9, beta_bx: 310, omega: 10000}
landscape:
  grid:
    beta_fx: {low: 5, high: 30, points: 101}
    beta_bx: {low: 150, high: 320, points: 86}
steps:
  evolution:
    task: evolve
  landscape:
    task: landscape
    solver: ode
  boundary:
    task: bifurcation
    solver: ode
    bifurcation:
      intervals: {beta_fx: [5, 30], beta_bx: [150, 320]}
