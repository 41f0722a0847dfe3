# The node turns 360 deg in a tropical year.
# The ascending node is at 10:30 mean local time.
# Mean a = 7078.1370 km (altitude 700.0000 km), e = 0.000000, i = 98.19451 deg.
# The elements below are osculating, on the true equator of the epoch.
name: Sun-synchronous 700 km
epoch: 2026-03-20T00:00:00.000000Z
elements:
  a: 7087.269391086852
  e: 0.0004560800438349055
  i: 98.18918156745735
  raan: 335.04294329663685
  argp: 359.99999999999926
  true_anomaly: 7.215638068223726e-13
method: precise
span: 1 d
