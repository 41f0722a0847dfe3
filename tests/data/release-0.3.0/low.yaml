epoch: 2024-03-15T00:00:00Z
frame: GCRF
elements: {a: 6650, e: 0.001, i: 51.6, raan: 10, argp: 90, true_anomaly: 0}
forces: {gravity: 4, drag: 0.05}
