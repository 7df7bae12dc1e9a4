# The oscillator Hes1, from the equations of N. A. M. Monk (2003), "Oscillatory expression of Hes1,
# p53, and NF-kB driven by transcriptional time delays", Curr. Biol. 13, 1409-1413.
# Time is in minutes, and each amount is scaled so that its rate of synthesis is 1.
name: Hes1
species: {M: 3, P: 100}
parameters: {tau: 18.5, K: 100, n: 5, mu_m: 0.03, mu_p: 0.03}
reactions:
  - {equation: -> M, rate: 1 / (1 + (P / K)^n), delay: tau} # a transcript takes tau to be finished
  - {equation: M ->, k: mu_m}
  - {equation: M -> M + P, k: 1}
  - {equation: P ->, k: mu_p}
