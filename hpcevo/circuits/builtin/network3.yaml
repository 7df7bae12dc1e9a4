# Three genes, wired in any way. The link A_to_B is -1 if A represses B, 1 if it activates B, and 0
# if it does neither. A gene's regulators compete for its promoter. The gene is made at its own
# rate while the promoter is free, `boost` times faster under an activator, and at the rate `leak`
# under a repressor.
name: network3
species: # unequal, or the ODE could never tell two like genes apart
  X: 0.1
  Y: 0.2
  Z: 0.4
parameters:
  X_to_X: 0
  X_to_Y: 0
  X_to_Z: 0
  Y_to_X: 0
  Y_to_Y: 0
  Y_to_Z: 0
  Z_to_X: 0
  Z_to_Y: 0
  Z_to_Z: 0
  make_X: 5
  make_Y: 5
  make_Z: 5
  decay_X: 1
  decay_Y: 1
  decay_Z: 1
  boost: 4
  leak: 0.05
  K: 0.5 # the concentration at which a lone regulator holds a promoter half of the time
  n: 3
definitions:
  grip_X: (X / K)^n
  grip_Y: (Y / K)^n
  grip_Z: (Z / K)^n
  up_X: (X_to_X > 0) * grip_X + (Y_to_X > 0) * grip_Y + (Z_to_X > 0) * grip_Z
  up_Y: (X_to_Y > 0) * grip_X + (Y_to_Y > 0) * grip_Y + (Z_to_Y > 0) * grip_Z
  up_Z: (X_to_Z > 0) * grip_X + (Y_to_Z > 0) * grip_Y + (Z_to_Z > 0) * grip_Z
  down_X: (X_to_X < 0) * grip_X + (Y_to_X < 0) * grip_Y + (Z_to_X < 0) * grip_Z
  down_Y: (X_to_Y < 0) * grip_X + (Y_to_Y < 0) * grip_Y + (Z_to_Y < 0) * grip_Z
  down_Z: (X_to_Z < 0) * grip_X + (Y_to_Z < 0) * grip_Y + (Z_to_Z < 0) * grip_Z
reactions:
  - equation: -> X
    rate: (make_X * (1 + boost * up_X) + leak * down_X) / (1 + up_X + down_X)
  - equation: -> Y
    rate: (make_Y * (1 + boost * up_Y) + leak * down_Y) / (1 + up_Y + down_Y)
  - equation: -> Z
    rate: (make_Z * (1 + boost * up_Z) + leak * down_Z) / (1 + up_Z + down_Z)
  - equation: X ->
    k: decay_X
  - equation: Y ->
    k: decay_Y
  - equation: Z ->
    k: decay_Z
assay: # what assay.calibrate gives for the ring of three repressors at this omega, rounded
  species: X
  t_end: 375
  dt: 0.15
  omega: 500
  segment: 128
  target_frequency: 0.21
  frequency_width: 0.1
  half_power: 8
  power_floor: 0.003
