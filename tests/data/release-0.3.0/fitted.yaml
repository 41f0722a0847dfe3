# Fitted by mainprob 0.3.0 to measured.oem:
# method perturbed, fitted to 576 points over 2.0 d, from 2025-06-01T00:00:00Z to 2025-06-03T00:00:00Z
# 1 outlier set aside
# residual 527 mm rms: radial 320 mm, along-track 303 mm, cross-track 289 mm; largest 1.2 m
# drag 0.022 +/- 0.0013 m2/kg (fitted), radiation 0.01491 +/- 0.00011 m2/kg (fitted)
# a day later, expect an error of 32 m (1 sigma): radial 364 mm, along-track 32 m, cross-track 41 mm
name: "DEMOSAT"
originator: "MAINPROB"
body: earth
epoch: 2025-06-03T00:00:00.000000Z
frame: GCRF
state:
  position: [-1139.9273125284972, -2301.3855382572533, 6590.821411750186]  # km
  velocity: [-5.503219275407601, -4.460369235471606, -2.4978856671848684]  # km/s
method: perturbed
forces:
  gravity: 70
  sun: true
  moon: true
  tides: true
  drag: 0.022001053352391015  # Cd*A/m in m2/kg, fitted to +/- 0.0013
  radiation: 0.01490667076152838  # Cr*A/m in m2/kg, fitted to +/- 0.00011
covariance:  # of the state, in km and km/s
  - [3.467390801378432e-06, 2.767108542444876e-06, 1.798378939864982e-06, -7.204845994253361e-10, -1.5695840076108701e-09, 4.787378108813808e-09]
  - [2.767108542444876e-06, 2.2093403835626406e-06, 1.4354089409302883e-06, -5.751826538846078e-10, -1.2528363833184766e-09, 3.821134278932985e-09]
  - [1.798378939864982e-06, 1.4354089409302883e-06, 9.344285435675619e-07, -3.7309493193449725e-10, -8.137944089937837e-10, 2.4845257061424234e-09]
  - [-7.204845994253361e-10, -5.751826538846078e-10, -3.7309493193449725e-10, 1.5039906906099665e-13, 3.260687320238092e-13, -9.946452086047066e-13]
  - [-1.5695840076108701e-09, -1.2528363833184766e-09, -8.137944089937837e-10, 3.260687320238092e-13, 7.111597276845629e-13, -2.1672188859357593e-12]
  - [4.787378108813808e-09, 3.821134278932985e-09, 2.4845257061424234e-09, -9.946452086047066e-13, -2.1672188859357593e-12, 6.612433589075004e-12]
error_model:  # how the errors grow; it is not used with any other covariance
  traces: [6.611159728508635e-06, 7.473992385820564e-12]  # of that covariance
  positions:  # first and last time in s, number, weight
    - [-172800.0, 0.0, 576.0, 1.0]
  fitted: ["drag", "radiation"]
  restraint: 0.0
  sizes:
    noise: 0.000298  # km, of a position of weight 1
    wander: 2.28e-05  # km, of a position error that wanders, as a receiver's does
    smooth: 2.05e-05  # km, of one that is smooth, as a frame's is
    white: 2.52  # nm/s2, as a mean over 10 minutes
    along: 0.124  # nm/s2, along the track for days
    density: 0.0654  # as a share of it
    periodic: 0.323  # nm/s2, once a revolution
    panels: 0.293  # nm/s2, of the terms in y and b
