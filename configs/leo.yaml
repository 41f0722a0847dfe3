# A low orbit like the space station's. real-leo.yaml adds the forces beyond J2.
name: LEO
body: earth                   # or moon, mars, jupiter, saturn, or {mu: ..., radius: ..., j2: ...}
epoch: 2026-01-01T00:00:00Z   # optional; UTC unless it ends in " TAI", " TT" or " GPS"
frame: EME2000                # optional; without it, the z axis is the body's pole

# Osculating elements in km and degrees. A value may carry its unit: 6798137 m, 0.9 rad.
# In their place: mean_elements with the same keys, or
#   state: {position: [x, y, z], velocity: [vx, vy, vz]}
elements:
  a: 6798.137                 # or p, the semilatus rectum
  e: 0.001
  i: 51.6
  raan: 30
  argp: 40
  true_anomaly: 50            # or mean_anomaly, or arg_latitude

method: full                  # or simplified, printed, precise, numeric, perturbed
start: 0                      # from the epoch, or a date
span: 1 d                     # s, min, h, d, or an angle: rad, deg, rev
step: 60 s
