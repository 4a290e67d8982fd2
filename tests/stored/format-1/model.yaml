name: two
time_unit: 5 days
compartments:
  HSC:
    self_renewal: 0.0285
    differentiation: {P1: 0.013, P2: 0.007}
    initial: 0.2
  P1:
    production: {Gr: 36.0, Mono: 15.0}
    death: 0.01
    initial: 0.5
  P2:
    production: {T: 10.0}
    death: 0.004
    initial: 0.3
  Gr: {death: 0.26}
  Mono: {death: 0.13}
  T: {death: 0.11}
