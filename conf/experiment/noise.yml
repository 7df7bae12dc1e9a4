# @package _global_
# Does noise speed up a clock's evolution? Give circuit=FILE and 'evolution.genes=[NAME]'.
figure: noise
assay: {calibrate: true}
store: {trajectories: none}
evolution: {from_silence: true, generations: 60, cells: 30, replicates: 8}
steps:
  noisy: {task: evolve}
  ode: {task: evolve, solver: ode}
  landscape_noisy: {task: landscape, landscape: {replicates: 8}}
  landscape_ode: {task: landscape, solver: ode}
