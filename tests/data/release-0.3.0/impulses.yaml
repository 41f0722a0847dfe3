name: Made-up hopper
epoch: 2024-03-15T00:00:00Z
frame: GCRF
elements: {a: 7200, e: 0.02, i: 63, raan: 30, argp: 40, true_anomaly: 50}
method: precise
mass: 80 kg
burns:
  - {at: -20 min, dv: [0, 2 m/s, 0], frame: RTN, isp: 200}
  - {at: descending-node, dv: [0, 0, 5 m/s], frame: inertial}
  - {at: apoapsis, dv: [4 m/s, 0, 0], frame: VNB, isp: 200}
  - {at: ascending-node, dv: [0, 0, 5 m/s], frame: TNW}
  - {at: periapsis, after: 2 h, dv: [1 m/s, 1 m/s, 0], frame: TEME}
