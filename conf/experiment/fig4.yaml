# @package _global_
# The titration oscillator evolves one rate at a time, from either side of its oscillating range.
figure: fig4
circuit: titration
params: {beta_fx: 12, beta_bx: 200}
store: {trajectories: none}
evolution: {generations: 150, replicates: 10}
steps:
  bound_low_noisy: &bound_low
    task: evolve
    evolution: {genes: {beta_bx: {sigma: 0.2}}, starts: [{beta_bx: 175}]}
  bound_low_ode: {<<: *bound_low, solver: ode}
  bound_high_noisy: &bound_high
    task: evolve
    evolution: {genes: {beta_bx: {sigma: 0.2}}, starts: [{beta_bx: 300}], generations: 600}
  bound_high_ode: {<<: *bound_high, solver: ode}
  bound_landscape_noisy:
    task: landscape
    landscape: {grid: &bound {beta_bx: {low: 150, high: 320, points: 171}}, replicates: 16}
  bound_landscape_ode: {task: landscape, solver: ode, landscape: {grid: *bound}}
  bound_bifurcations:
    {task: bifurcation, solver: ode, bifurcation: {intervals: {beta_bx: [150, 320]}}}

  free_low_noisy: &free_low
    task: evolve
    evolution: {genes: {beta_fx: {sigma: 0.2}}, starts: [{beta_fx: 7.5}]}
  free_low_ode: {<<: *free_low, solver: ode}
  free_high_noisy: &free_high
    task: evolve
    evolution: {genes: {beta_fx: {sigma: 0.2}}, starts: [{beta_fx: 25}]}
  free_high_ode: {<<: *free_high, solver: ode}
  free_landscape_noisy:
    task: landscape
    landscape: {grid: &free {beta_fx: {low: 5, high: 30, points: 201}}, replicates: 16}
  free_landscape_ode: {task: landscape, solver: ode, landscape: {grid: *free}}
  free_bifurcations:
    {task: bifurcation, solver: ode, bifurcation: {intervals: {beta_fx: [5, 30]}}}
