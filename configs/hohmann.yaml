# A Hohmann raise from 500 km to 700 km: one burn to lift the apoapsis, and one there.
name: Hohmann raise
epoch: 2026-01-01T00:00:00Z
frame: EME2000
mean_elements: {a: 6878.137, e: 0, i: 51.6, raan: 30, argp: 0, mean_anomaly: 0}
mass: 120 kg
burns:
  - {at: 30 min, dv: [54.4 m/s, 0, 0], frame: VNB, isp: 220}
  - {at: apoapsis, dv: [54.0 m/s, 0, 0], frame: VNB, isp: 220}
span: 3 h
