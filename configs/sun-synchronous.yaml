# 700 km up, with a node that follows the Sun. Orbits like this are specified by mean elements:
# the osculating semimajor axis swings 9 km either side of the mean one.
name: Sun-synchronous
epoch: 2026-03-20T12:00:00Z
mean_elements:
  a: 7078.137
  e: 0.0011
  i: 98.2
  raan: 335.5                 # about 10:30 local time
  argp: 90
  arg_latitude: 0
span: 1 d
step: 60 s
