# @package _global_
# The spectra of Fig. S1's cells, from 2^18 samples after 10,000 that are discarded.
# Its longest exact cell has about 1e11 events, which assay.langevin_above=1e4 avoids.
figure: figS2
circuit: titration
task: simulate
simulate:
  cells:
    omega: [100, 316.228, 1000, 3162.28, 10000, 31622.8, 100000]
steps:
  hopf: {params: {beta_fx: 15, beta_bx: 170}, assay: {t_end: 1360.715, dt: 0.005}}
  bautin: {params: {beta_fx: 15, beta_bx: 260}, assay: {t_end: 1360.715, dt: 0.005}}
  excitable: {params: {beta_fx: 9.8, beta_bx: 200}, assay: {t_end: 13607.15, dt: 0.05}}
