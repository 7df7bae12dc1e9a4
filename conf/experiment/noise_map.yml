# @package _global_
# Where does noise speed up a clock's evolution? Give circuit=FILE and 'evolution.genes=[NAME]'.
solver: langevin # only at the levels of noise where it holds, and is quicker than ssa
figure: noise_map
assay: {calibrate: true}
store: {trajectories: none}
evolution: {generations: 100, cells: 30, replicates: 16}
steps:
  map: {task: map}
