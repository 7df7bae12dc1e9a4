# A cell that grows and divides. Its counts are often odd when they are halved.
species: {X: 1, Y: 0.3, Z: 0}
parameters: {growth: 0.7, make: 2, n: 2, size: 2}
event_variables: {divisions: 0, peaks: 0}
reactions:
  - {equation: X -> 2 X, k: growth}
  - {equation: -> Y, rate: "make * max(0, 1 + sin(2 * t) - Y) + X^n / (4 + X^n)"} # a kink in both
  - {equation: Y ->, k: 1}
  - {equation: -> Z, rate: abs(Y - t % 2)}
  - {equation: Z ->, k: 1}
events:
  - {when: X >= size, set: {X: X / 2, Y: Y / 2, divisions: divisions + 1}}
  - {when: t % 5 >= 4, set: {Z: Z / 2}}
  - {when: Y > 1.3, set: {peaks: peaks + 1, Z: Z + 0.11}} # which Y may only graze
  - {when: Z > 3 - t / 14, set: {Z: 0.9 * Z}} # a threshold that moves
assay: {species: Y, t_end: 40, dt: 0.25, omega: 45, target_period: 3}
