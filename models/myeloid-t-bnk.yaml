name: myeloid-t-bnk
description: T cells have a progenitor of their own; our reading of tree (f) of Xu et al.
time_unit: 5 days
compartments:
  HSC:
    initial: 0.1
    self_renewal: 0.0285
    differentiation: {Myeloid: 0.011, ProT: 0.006, ProBNK: 0.003}
  Myeloid:
    initial: 0.55
    death: 0.008
    production: {Gr: 110, Mono: 35}
  ProT:
    initial: 0.2
    death: 0.006
    production: {T: 4}
  ProBNK:
    initial: 0.15
    death: 0.002
    production: {B: 10, NK: 30}
  Gr: {death: 0.8}
  Mono: {death: 0.3}
  T: {death: 0.04}
  B: {death: 0.08}
  NK: {death: 0.4}
