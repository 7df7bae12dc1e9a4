# A gene whose product activates it. Time is in lifetimes of X.
name: switch
species:
  X: 0
parameters:
  leak: 0.2
  gain: 1
definitions:
  activity: X^4 / (1 + X^4)
reactions:
  - equation: -> X
    rate: leak + gain * activity
  - equation: X ->
    k: 1
assay:
  species: X
  t_end: 4000
  dt: 1
  omega: 15
