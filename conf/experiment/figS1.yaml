# @package _global_
# Time courses of three silent genotypes, at log10 omega = 2, 2.5, ... 5.
figure: figS1
circuit: titration
task: simulate
simulate:
  cells:
    omega: [100, 316.228, 1000, 3162.28, 10000, 31622.8, 100000]
steps:
  hopf: {params: {beta_fx: 15, beta_bx: 170}, assay: {t_end: 30}}
  bautin: {params: {beta_fx: 15, beta_bx: 260}, assay: {t_end: 30}}
  excitable: {params: {beta_fx: 9.8, beta_bx: 200}, assay: {t_end: 200, dt: 0.01}}
