# A hyperbolic pass 540 km above the Earth. The epoch is the closest approach, and the run covers
# six hours either side of it.
name: Flyby
epoch: 2026-01-01T00:00:00Z
elements:
  a: -8500                    # negative on a hyperbola
  e: 1.814
  i: 108
  raan: 88
  argp: 145
  true_anomaly: 0
start: -6 h
span: 12 h
step: 60 s
