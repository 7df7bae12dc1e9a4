# @package _global_
# Time courses of both circuits with and without noise, where they oscillate and where they do not.
figure: fig1
steps:
  repressilator_noisy: &repressilator
    task: simulate
    circuit: repressilator
    assay: {t_end: 50, dt: 0.02}
    simulate: {cells: {r0: [5, 0.2]}}
  repressilator_ode: {<<: *repressilator, solver: ode}
  titration_noisy: &titration
    task: simulate
    circuit: titration
    assay: {t_end: 30}
    simulate: {cells: {beta_fx: [15, 10], beta_bx: 200}}
  titration_ode: {<<: *titration, solver: ode}
