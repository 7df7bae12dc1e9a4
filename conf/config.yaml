# Every key, with its default. docs/command-line.md explains them.
defaults:
  - _self_
  - cluster: auto
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

task: evolve
circuit: titration
infer_reactions: false
params: {}
initial: {}
forcing: {}
conditions: {}
spread: {}
division:
  period: null
  cv: null
  keep: null
solver: ssa
fitness: oscillation
seed: 0

assay: # null leaves the circuit's value
  calibrate: null
  species: null
  t_end: null
  dt: null
  omega: null
  molecules: null
  segment: null
  target_frequency: null
  target_period: null
  target_phase: null
  frequency_width: null
  half_power: null
  power_floor: null
  combine: null
  langevin_above: null
  ode_above: null

evolution:
  generations: 50
  cells: 100
  selection: truncation
  selected_fraction: 0.1
  tournament_size: 2
  strength: null
  objectives: {}
  elite: null
  replicates: 1
  repeats: 1
  genes: {}
  sigma: null
  probability: null
  starts: null
  from_silence: false
  distance: null
  step: null

map:
  distances: [0.05, 0.15, 0.4]
  sigmas: [0.002, 0.005, 0.015]
  molecules: [10, 30, 100, 300, 1000, 10000, 100000]
  checks: 3

landscape:
  grid: {}
  replicates: 1
  step: null

simulate:
  cells: {}
  replicates: 1
  step: null

fit:
  data: null
  parameters: null
  kind: null
  observe: null
  time: null
  cell: null
  cells: null
  condition: null
  select: null
  time_unit: null
  scale: null
  offset: null
  noise: null
  settle: null
  simulations: null
  events: null

bifurcation:
  intervals: {}
  points: 61
  cells: {}

audit:
  step: null
  cells: 200

replay:
  step: null
  population: null
  generation: null
  cell: null
  point: null
  replicate: null

export:
  step: null
  population: null
  generation: null
  cell: null
  point: null
  replicate: null

store:
  trajectories: best

output: null
source: null
only: null
plot: true
figure: null
steps: {}

hydra:
  # Hydra writes nothing, so that a mistake leaves the disk as it was.
  output_subdir: null
  run:
    dir: .
  job:
    name: hpcevo
    chdir: false
  help:
    app_name: hpcevo
    template: |
      hpcevo evolves gene circuits under molecular noise.

        hpcevo +experiment=fig6                    the paper's Figure 6, by exact SSA
        hpcevo +experiment=fig6 solver=langevin    the same in minutes, approximately
        hpcevo task=simulate circuit=clock.yaml params.k1=2
        hpcevo task=plot source=runs/a
        hpcevo task=export source=runs/a output=model
        hpcevo -m +experiment=fig5 seed=1,2,3 output=runs/sweep

      The same command with the same output= resumes.

        task      ${hpcevo_choices:task}
        solver    ${hpcevo_choices:solver}
        fitness   ${hpcevo_choices:fitness}, or the import path of your own
      $APP_CONFIG_GROUPS

      Set any of these as key=value:

      $CONFIG
      --slurm-scripts copies slurm/run.sbatch and slurm/sweep.sh into this folder.
      --version prints the version.
      --config-dir FOLDER adds your own FOLDER/experiment/*.yaml. --hydra-help lists Hydra's flags.
