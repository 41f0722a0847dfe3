# A low orbit under the real forces. With `forces`, the method is perturbed.
name: Real LEO
epoch: 2026-01-01T00:00:00Z   # the Earth's turn, the Sun and the Moon all need the date
frame: EME2000

elements:
  a: 6878.137
  e: 0.001
  i: 51.6
  raan: 30
  argp: 40
  true_anomaly: 50

# Only drag and radiation differ from their defaults, which are 0.
forces:
  # gravity: 40               # the degree of EGM2008, up to 70
  # order: 40                 # by default the degree; 0 is zonals only
  sun: true
  moon: true
  tides: true
  drag: {cd: 2.2, area: 10, mass: 1000}       # m² and kg; or Cd·A/m in m²/kg, as 0.022
  # solar_flux: 150           # a constant F10.7; without it, the space weather of the dates
  radiation: {cr: 1.3, area: 10, mass: 1000}  # or Cr·A/m

span: 1 d
step: 60 s
