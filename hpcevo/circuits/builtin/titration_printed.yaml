# The titration oscillator with the promoter rates of the paper's printed master equation. They
# switch omega times more slowly than in `titration`, which is what the paper's figures used.
name: titration_printed
species:
  X: 0
  Y: 0
promoters:
  sX: 3
  sY: 3
parameters:
  beta_fx: 15
  beta_bx: 200
  beta_fy: 10
  beta_by: 400
  delta_x: 1
  delta_y: 0.05
  kappa_x: 60
  kappa_y: 45
  theta_x: 50
  theta_y: 50
  alpha: 10
reactions:
  - equation: -> X
    rate: beta_bx if sX == 3 else beta_fx
  - equation: -> Y
    rate: beta_by if sY == 3 else beta_fy
  - equation: X ->
    k: delta_x
  - equation: Y ->
    k: delta_y
  - equation: X + Y ->
    k: alpha
  - equation: X -> sX
    rate: kappa_x * X / omega
  - equation: sX -> X
    rate: theta_x / omega
  - equation: X -> sY
    rate: kappa_y * X / omega
  - equation: sY -> X
    rate: theta_y / omega
assay:
  species: X
  t_end: 50
  dt: 0.005
  omega: 1000
  segment: 256
  target_frequency: 1.5
