# Equatorial and circular, so neither the node nor the periapsis is defined. The output then has
# raan = 0, and argp = 0 for as long as the orbit is a circle.
name: Geostationary
epoch: 2026-01-01T00:00:00Z
mean_elements:
  a: 42166.26                 # J2 asks for 2 km more than Kepler does
  e: 0
  i: 0
  raan: 0
  argp: 0
  true_anomaly: 75
span: 7 d
step: 30 min
