name: multipotent-lumped
description: One progenitor makes three lumped cell types; tree (a) of Xu et al.
time_unit: 5 days
compartments:
  HSC:
    initial: 0.1
    self_renewal: 0.0285
    differentiation: {Progenitor: 0.02}
  Progenitor:
    initial: 0.9
    death: 0.008
    production: {GrMono: 120, TB: 12, NK: 30}
  GrMono: {death: 0.6}
  TB: {death: 0.04}
  NK: {death: 0.4}
