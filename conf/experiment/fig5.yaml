# @package _global_
# Both rates of the titration oscillator evolve, from eight silent starts, with and without noise.
figure: fig5
circuit: titration
store: {trajectories: none}
evolution:
  generations: 200
  genes:
    beta_fx: {sigma: 0.1}
    beta_bx: {sigma: 0.632456}
  starts:
    - {beta_fx: 20, beta_bx: 165}
    - {beta_fx: 20, beta_bx: 300}
    - {beta_fx: 25, beta_bx: 210}
    - {beta_fx: 25, beta_bx: 260}
    - {beta_fx: 9, beta_bx: 165}
    - {beta_fx: 7, beta_bx: 210}
    - {beta_fx: 6.5, beta_bx: 260}
    - {beta_fx: 9, beta_bx: 310}
landscape:
  grid:
    beta_fx: {low: 5, high: 30, points: 101}
    beta_bx: {low: 150, high: 320, points: 86}
steps:
  noisy: {task: evolve}
  ode: {task: evolve, solver: ode}
  landscape_noisy: {task: landscape, landscape: {replicates: 2}}
  landscape_ode: {task: landscape, solver: ode}
  boundary:
    task: bifurcation
    solver: ode
    bifurcation:
      intervals: {beta_fx: [5, 30], beta_bx: [150, 320]}
