# A ring of three repressors. Each is made at r0 without its repressor and at r1 under it.
name: repressilator
species:
  X: 0.1
  Y: 0
  Z: 0
parameters:
  r0: 5
  r1: 0
reactions:
  - equation: -> X
    rate: (r0 * 0.5^3 + r1 * Z^3) / (0.5^3 + Z^3)
  - equation: -> Y
    rate: (r0 * 0.5^3 + r1 * X^3) / (0.5^3 + X^3)
  - equation: -> Z
    rate: (r0 * 0.5^3 + r1 * Y^3) / (0.5^3 + Y^3)
  - equation: X ->
    k: 1
  - equation: Y ->
    k: 1
  - equation: Z ->
    k: 1
assay:
  species: X
  t_end: 1000
  dt: 0.1
  omega: 500
  segment: 64
  target_frequency: 0.3
