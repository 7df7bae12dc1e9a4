# The fruit fly's circadian clock, from the equations of A. Goldbeter (1995), "A model for
# circadian oscillations in the Drosophila period protein (PER)", Proc. R. Soc. B 261, 319-324.
# Time is in hours, and concentrations are in micromolar.
name: PER clock
species: {M: 0.1, P0: 0.25, P1: 0.25, P2: 0.25, PN: 0.25}
parameters: {
  vs: 0.76, KI: 1, n: 4, vm: 0.65, Km: 0.5, ks: 0.38, vd: 0.95, Kd: 0.2, k1: 1.9, k2: 1.3,
  V1: 3.2, V2: 1.58, V3: 5, V4: 2.5, K1: 2, K2: 2, K3: 2, K4: 2
}
reactions:
  - {equation: -> M, rate: vs * KI^n / (KI^n + PN^n)} # nuclear PER represses its own mRNA
  - {equation: M ->, rate: vm * M / (Km + M)}
  - {equation: M -> M + P0, k: ks}
  - {equation: P0 -> P1, rate: V1 * P0 / (K1 + P0)} # PER gains two phosphates, one by one
  - {equation: P1 -> P0, rate: V2 * P1 / (K2 + P1)}
  - {equation: P1 -> P2, rate: V3 * P1 / (K3 + P1)}
  - {equation: P2 -> P1, rate: V4 * P2 / (K4 + P2)}
  - {equation: P2 ->, rate: vd * P2 / (Kd + P2)}
  - {equation: P2 -> PN, k: k1} # and then enters the nucleus
  - {equation: PN -> P2, k: k2}
