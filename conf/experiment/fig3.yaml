# @package _global_
# The repressilator evolves one rate at a time, from where it is silent, with and without noise.
figure: fig3
circuit: repressilator
params: {r0: 4, r1: 0}
store: {trajectories: none}
evolution: {generations: 50, replicates: 10}
steps:
  r0_noisy: &r0
    task: evolve
    evolution: {genes: {r0: {sigma: 0.025}}, starts: [{r0: 0.5}]}
  r0_ode: {<<: *r0, solver: ode}
  r0_landscape_noisy:
    task: landscape
    landscape: {grid: &r0_grid {r0: {low: 0, high: 4, points: 101}}, replicates: 8}
  r0_landscape_ode: {task: landscape, solver: ode, landscape: {grid: *r0_grid}}
  r0_bifurcations: {task: bifurcation, solver: ode, bifurcation: {intervals: {r0: [0, 4]}}}

  r1_noisy: &r1
    task: evolve
    evolution: {genes: {r1: {sigma: 0.025}}, starts: [{r1: 0.8}]}
  r1_ode: {<<: *r1, solver: ode}
  r1_landscape_noisy:
    task: landscape
    landscape: {grid: &r1_grid {r1: {low: 0, high: 1, points: 101}}, replicates: 8}
  r1_landscape_ode: {task: landscape, solver: ode, landscape: {grid: *r1_grid}}
  r1_bifurcations: {task: bifurcation, solver: ode, bifurcation: {intervals: {r1: [0, 1]}}}
