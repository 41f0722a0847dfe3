name: Made-up tug
number: 90001
designator: 2024-999A
epoch: 2024-03-15T00:00:00Z
frame: EME2000
elements: {a: 6900, e: 0.004, i: 51.6, raan: 30, argp: 40, true_anomaly: 50}
forces: {gravity: 8, drag: 0.02, solar_flux: 150, radiation: 0.01}
mass: 120 kg
burns:
  - {at: 2024-03-15T00:20:00Z, dv: [1 m/s, 10 m/s, -2 m/s], frame: RTN}
  - {at: apoapsis, dv: [0.0098, 0, 0], frame: VNB, isp: 220}
  - {at: 2 h, duration: 20 min, thrust: 0.5 N, isp: 220, direction: [1, 0, 0], frame: TNW}
  - {at: 3 h, duration: 5 min, dv: [0, 0, 3 m/s], frame: EME2000, isp: 300}
