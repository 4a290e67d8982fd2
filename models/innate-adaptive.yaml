name: innate-adaptive
description: NK cells share the myeloid progenitor; our reading of tree (d) of Xu et al.
time_unit: 5 days
compartments:
  HSC:
    initial: 0.1
    self_renewal: 0.0285
    differentiation: {Innate: 0.013, Adaptive: 0.007}
  Innate:
    initial: 0.6
    death: 0.005
    production: {Gr: 110, Mono: 35, NK: 30}
  Adaptive:
    initial: 0.3
    death: 0.004
    production: {T: 4, B: 10}
  Gr: {death: 0.8}
  Mono: {death: 0.3}
  T: {death: 0.04}
  B: {death: 0.08}
  NK: {death: 0.4}
