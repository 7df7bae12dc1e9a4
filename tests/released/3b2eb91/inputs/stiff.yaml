# Fast binding makes this stiff, and its long steps pass over some brief crossings of the threshold.
species: {A: 1, B: 0, counted: 0}
parameters: {fast: 10000, level: 0.848}
reactions:
  - {equation: -> A, rate: 1 + sin(t)}
  - {equation: A -> B, k: fast}
  - {equation: B -> A, k: fast}
  - {equation: B ->, k: 2}
events:
  - {when: B > level, set: {counted: counted + 1}}
assay: {species: counted, t_end: 40, dt: 2, omega: 1}
