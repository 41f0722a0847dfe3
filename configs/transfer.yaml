# From 250 km up to geostationary height, given as the state at injection.
name: Transfer
epoch: 2026-01-01T00:00:00Z
frame: GCRF
state:
  position: [6628.137, 0, 0]          # km
  velocity: [0, 10.119, 1.2425]       # km/s
span: 2 d
step: 5 min
