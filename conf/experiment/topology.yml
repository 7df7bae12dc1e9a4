# @package _global_
# Does noise help evolution find an oscillator's wiring? Three genes start with no links.
figure: topology
circuit: network3
evolution:
  generations: 100
  replicates: 16
  probability: 0.05 # for each link, so that about a third of the births change the wiring
  genes:
    X_to_X: &link {values: [-1, 0, 1]}
    X_to_Y: *link
    X_to_Z: *link
    Y_to_X: *link
    Y_to_Y: *link
    Y_to_Z: *link
    Z_to_X: *link
    Z_to_Y: *link
    Z_to_Z: *link
    # These bounds leave even a repressed gene over ten molecules, as solver=langevin needs.
    make_X: &make {sigma: 0.02, scale: log10, min: 0.1, max: 10, probability: 1}
    make_Y: *make
    make_Z: *make
    decay_X: &decay {sigma: 0.02, scale: log10, min: 0.5, max: 2, probability: 1}
    decay_Y: *decay
    decay_Z: *decay
steps:
  noisy: {task: evolve}
  ode: {task: evolve, solver: ode, store: {trajectories: none}}
# Every wiring. This is no step, so it runs only with task=landscape.
landscape:
  grid:
    X_to_X: *link
    X_to_Y: *link
    X_to_Z: *link
    Y_to_X: *link
    Y_to_Y: *link
    Y_to_Z: *link
    Z_to_X: *link
    Z_to_Y: *link
    Z_to_Z: *link
