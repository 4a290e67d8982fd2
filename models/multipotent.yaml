name: multipotent
description: One progenitor makes all five cell types; tree (b) of Xu et al.
time_unit: 5 days
compartments:
  HSC:
    initial: 0.1
    self_renewal: 0.0285
    differentiation: {Progenitor: 0.02}
  Progenitor:
    initial: 0.9
    death: 0.008
    production: {Gr: 110, Mono: 35, T: 4, B: 10, NK: 30}
  Gr: {death: 0.8}
  Mono: {death: 0.3}
  T: {death: 0.04}
  B: {death: 0.08}
  NK: {death: 0.4}
