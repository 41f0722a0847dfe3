# A twelve-hour orbit at the critical inclination, where the periapsis stands still and most
# analytic theories divide by zero.
name: Molniya
epoch: 2026-01-01T00:00:00Z
elements:
  p: 12000
  e: 0.74
  i: 63.43494882292201        # arctan 2
  raan: 30
  argp: 270
  true_anomaly: 10
span: 10 rev
step: 2 deg                   # steps of angle crowd the rows at periapsis, where things happen
