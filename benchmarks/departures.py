"""What each departure from the thesis is worth: put the printed form back, and see what moves.

    python benchmarks/departures.py

Positions are compared at equal θ, over 100 revolutions of the Earth.
"""

import numpy as np

import mainprob
from mainprob.theory import thesis
from mainprob.theory.motion import state

X = np.linspace(0, 200 * np.pi, 20001)


def orbit(p=7500, e=0.1, i=51.6):
    return mainprob.Orbit.from_elements(p=p, e=e, i=i, raan=30, argp=40, true_anomaly=50)


def states(one, k=None, slow=None, change=lambda at: at):
    k = k or thesis.coefficients(one.conic, one.motion)
    at = change(thesis.solution(k, slow or thesis.slow_terms(k, X), one.conic.theta + X, X))
    radial = 1 / at.u, at.u, -at.du / at.g
    return np.transpose(state(one.motion, at.sin_theta, at.cos_theta, *radial, at.b, at.node))


def report(title, one, **changes):
    moved = np.linalg.norm((states(one, **changes) - states(one))[:, :3], axis=1).max()
    print(f"{title}: {1000 * moved:,.2f} m")


def main():
    usual, critical = orbit(), orbit(i=np.degrees(np.arctan(2)))
    k, k_critical = (thesis.coefficients(one.conic, one.motion) for one in (usual, critical))
    J, e, S, theta0, omega = usual.J, 0.1, usual.motion.S, usual.conic.theta, k.omega

    report("r = p0 {...}", usual, change=lambda at: at._replace(u=1 / at.u))
    garbled = k._replace(u_0=k.u_0 + J * (5 * e * e - 2) * S / 12, u_2theta=2 * J * e * e)
    report("coefficient of cos 2θ", usual, k=garbled)
    shifted = thesis.slow_terms(k, X + theta0)
    report("Jθ for J(θ − θ0)", usual, slow=shifted._replace(lag=shifted.lag + k.kappa * theta0))
    report("the node of (27)", usual, k=thesis.coefficients(usual.conic, usual.motion, True))
    constant = J * (e * e - e) * 0.8 / 3 * np.cos(3 * theta0 - omega)
    squared = k_critical._replace(u_p=e * k_critical.u_p, u_0=k_critical.u_0 + constant)
    report("e0² in (45)", critical, k=squared)
    slips = np.sin(3 * theta0 - omega) / 6 - np.sin(3 * (theta0 + X) - omega) / 6
    slips += (np.sin(theta0 + omega) - np.sin(theta0 - omega)) / 2
    node = k_critical.node_w * e * slips
    report("the angles in (48)", critical, change=lambda at: at._replace(node=at.node + node))
    report("no J³θ² in (46), (48)", critical, k=k_critical._replace(y_H=0, node_H=0))

    at = thesis.solution(k, thesis.slow_terms(k, X), theta0 + X, X)
    print(f"p of section B: {7500 * np.abs(at.g**-2 - (1 + S * at.b)).max():.1f} km")
    print(
        f"initial velocity: {1e6 * np.linalg.norm(states(usual)[0, 3:] - usual.velocity):.1f} mm/s"
    )
    times = mainprob.time_at_angle(usual, np.degrees(X))
    late = np.abs(mainprob.time_at_angle(usual, np.degrees(X), "printed") - times)
    print(f"time from (44): {(late * np.linalg.norm(states(usual)[:, 3:], axis=1)).max():.1f} km")


if __name__ == "__main__":
    main()
