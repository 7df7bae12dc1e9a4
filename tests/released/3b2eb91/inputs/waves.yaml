# Paths on which estimates of a period differ: with a second peak, fading, or on a slope.
species: {X: 4}
parameters: {second: 0, fading: 0, slope: 0}
reactions:
  - {equation: -> X, rate: 4 * (4 + slope * t + exp(-fading * t) * (sin(t) + second * sin(2 * t + 1)))}
  - {equation: X ->, k: 4}
assay: {species: X, t_end: 80, dt: 0.25, omega: 20, target_period: 6}
