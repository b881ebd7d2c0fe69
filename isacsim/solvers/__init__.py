"""The numerical methods behind the precoders. They work on plain arrays, in the scaled units of `reduction`.

The symbols are those of docs/derivation.md, and "the paper" is the one that it cites:

    N, K, r   transmit antennas, users, and the dimension of the basis in which a problem is solved
    h_k, w_k  the channel (of unit norm) and the beam of user k
    G_k, n_k  its SINR threshold and its noise power, with rho_k = 1 + 1 / G_k
    S, R      the covariance of the sensing streams, and the transmit covariance sum w_k w_k^H + S
    f, g      the sensing objective, and the Lagrange dual function, which bounds it from below
    mu, omega the multipliers of the SINR constraints and of the power constraints
    B, t      the multiplier of S >= 0, and the barrier parameter
"""
