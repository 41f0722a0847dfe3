# The thesis's short-arc form, which holds while θ is within a radian of its start.
name: Short arc
elements:
  p: 7500
  e: 0.1
  i: 28.5
  raan: 0
  argp: 45
  arg_latitude: 30            # the thesis's θ0
method: simplified
span: 1 rad
step: 0.02 rad
