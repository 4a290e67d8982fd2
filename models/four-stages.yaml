name: four-stages
description: A self-renewing multipotent progenitor stands between stem cells and two restricted progenitors.
time_unit: 5 days
compartments:
  HSC:
    initial: 0.05
    self_renewal: 0.02
    differentiation: {MPP: 0.012}
  MPP:
    initial: 0.05
    self_renewal: 0.05
    differentiation: {Myeloid: 0.04, Lymphoid: 0.03}
  Myeloid:
    initial: 0.6
    death: 0.005
    production: {Gr: 110, Mono: 35}
  Lymphoid:
    initial: 0.3
    death: 0.004
    production: {T: 4, B: 10, NK: 30}
  Gr: {death: 0.8}
  Mono: {death: 0.3}
  T: {death: 0.04}
  B: {death: 0.08}
  NK: {death: 0.4}
