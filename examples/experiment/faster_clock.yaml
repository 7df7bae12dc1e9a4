# @package _global_
# Shorten a repressor ring's period by a quarter. Give the SBML file as circuit=FILE.
assay:
  species: PX
  t_end: 8000 # minutes
  dt: 4
  segment: 250
  target_frequency: 0.01064 # per minute: a period of 94 minutes
  frequency_width: 0.001
  half_power: 1e8
evolution:
  generations: 25
  cells: 50
  genes:
    tau_prot: {sigma: 0.02, scale: log10}
    tau_mRNA: {sigma: 0.02, scale: log10}
