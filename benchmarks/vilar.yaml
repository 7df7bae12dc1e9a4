# The activator-repressor clock of Vilar, Kueh, Barkai and Leibler (2002), in molecules and hours.
name: vilar
species: {Ga: 1, Gr: 1, Ba: 0, Br: 0, Ma: 0, Mr: 0, A: 0, R: 0, C: 0}
reactions:
  - {equation: Ga + A -> Ba, k: 1}
  - {equation: Ba -> Ga + A, k: 50}
  - {equation: Gr + A -> Br, k: 1}
  - {equation: Br -> Gr + A, k: 100}
  - {equation: Ga -> Ga + Ma, k: 50}
  - {equation: Ba -> Ba + Ma, k: 500}
  - {equation: Gr -> Gr + Mr, k: 0.01}
  - {equation: Br -> Br + Mr, k: 50}
  - {equation: Ma -> Ma + A, k: 50}
  - {equation: Mr -> Mr + R, k: 5}
  - {equation: A + R -> C, k: 2}
  - {equation: C -> R, k: 1}
  - {equation: Ma ->, k: 10}
  - {equation: Mr ->, k: 0.5}
  - {equation: A ->, k: 1}
  - {equation: R ->, k: 0.2}
assay:
  species: A
  t_end: 1000
  dt: 0.5
  omega: 1
  segment: 256
  target_frequency: 0.04
  frequency_width: 0.01
  half_power: 1e7
