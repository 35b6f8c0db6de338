"""Answers from outside the project.

SECR holds secr 5.5.0's estimate and standard error on the link scale, under our row names, and MRDS the
estimates of mrds 3.0.1. EXACT holds posterior means and standard deviations by brute-force quadrature
(parula by a long Metropolis run).
"""

SECR = {
    "wolverine": {"E_D": (-4.7835, 0.2264), "p0": (-2.9956, 0.1689), "sigma": (8.7455, 0.0766)},
    "wolverine_hazard": {"E_D": (-4.784, 0.2264), "lam0": (-3.0313, 0.1632), "sigma": (8.7443, 0.0769)},
    "wolverine_exponential": {"E_D": (-4.7325, 0.2264), "p0": (-1.6738, 0.2551), "sigma": (8.1146, 0.0945)},
    "wolverine_hazard_rate": {
        "E_D": (-4.8046, 0.2376),
        "p0": (-2.1847, 0.3532),
        "sigma": (8.3168, 0.1867),
        "shape": (1.2131, 0.1008),
    },
    "wolverine_8km": {"E_D": (-4.8403, 0.2232), "p0": (-3.0517, 0.1568), "sigma": (8.8248, 0.0619)},
    "bears": {"E_D": (-1.7939, 0.155), "p0": (-2.1345, 0.1466), "sigma": (7.5878, 0.0645)},
    "bears_b": {
        "E_D": (-1.459, 0.21),
        "p0": (-2.9629, 0.3019),
        "p0_coef[b]": (1.0693, 0.3017),
        "sigma": (7.5807, 0.0627),
    },
    "bears_bk": {
        "E_D": (-1.7312, 0.1764),
        "p0": (-3.1548, 0.2011),
        "p0_coef[bk]": (2.3777, 0.2526),
        "sigma": (7.8599, 0.0966),
    },
    "bears_t": {
        "E_D": (-1.7936, 0.1548),
        "p0": (-2.8255, 0.3479),
        "p0_coef[t[T.2]]": (-0.2315, 0.4929),
        "p0_coef[t[T.3]]": (1.0168, 0.3993),
        "p0_coef[t[T.4]]": (0.9922, 0.4017),
        "p0_coef[t[T.5]]": (1.0197, 0.3993),
        "p0_coef[t[T.6]]": (0.8267, 0.4084),
        "p0_coef[t[T.7]]": (1.0185, 0.3993),
        "p0_coef[t[T.8]]": (0.2872, 0.4419),
        "sigma": (7.5838, 0.0643),
    },
    "bears_sex": {
        "E_D": (-1.7537, 0.1564),
        "p0": (-1.8536, 0.2146),
        "p0_coef[sex[T.male]]": (-0.4301, 0.2963),
        "sigma": (7.3211, 0.0845),
        "sigma_coef[sex[T.male]]": (0.5118, 0.1485),
        "sex_share[male]": (-0.7976, 0.3253),
    },
    "canopy": {
        "D0": (7.383, 0.4097),
        "D_coef[canopy]": (1.0904, 0.3163),
        "lam0": (0.0743, 0.0824),
        "sigma": (2.2864, 0.0355),
    },
    "tigs": {"E_D": (-5.675, 0.4764), "p0": (-4.2193, 0.5402), "sigma": (7.9275, 0.202)},
    "deermouse": {"E_D": (6.7843, 0.1707), "lam0": (-2.1319, 0.1545), "sigma": (3.0899, 0.0701)},
    "deermouse_b": {
        "E_D": (6.891, 0.1829),
        "lam0": (-2.575, 0.2894),
        "lam0_coef[b]": (0.5541, 0.287),
        "sigma": (3.0867, 0.0698),
    },
    "ovenbird": {"E_D[2005]": (4.5119, 0.1371), "lam0": (-3.5781, 0.148), "sigma": (4.362, 0.0812)},
    "ovenbird_session": {
        "D0": (4.5221, 0.2437),
        "D_coef[session[T.2006]]": (0.0459, 0.309),
        "D_coef[session[T.2007]]": (0.2129, 0.2974),
        "D_coef[session[T.2008]]": (-0.1008, 0.3204),
        "D_coef[session[T.2009]]": (-0.2726, 0.3354),
        "lam0": (-3.5782, 0.148),
        "sigma": (4.362, 0.0812),
    },
    "nybears_elevation": {
        "D0": (-4.6339, 0.4423),
        "D_coef[elevation]": (1.2329, 0.4005),
        "lam0": (-2.7932, 0.3544),
        "sigma": (8.1149, 0.1396),
    },
    "nybears_cost": {
        "E_D": (-3.8181, 0.2567),
        "lam0": (-2.8593, 0.3585),
        "sigma": (8.0687, 0.1492),
        "cost_coef[elevation]": (-0.2308, 0.1488),
    },
    "stoat": {"E_D": (0.8987, 0.2962), "p0": (-3.0476, 0.4503), "sigma": (5.5405, 0.172)},
    "tiger": {"E_D": (-2.0276, 0.1956), "lam0": (-4.1673, 0.2739), "sigma": (7.5887, 0.1136)},
}
MRDS = {
    "ducknest": {"E_D": 49.6969, "sigma": 2.54186},
    "wren_5min": {"E_D": 118.082, "sigma": 66.3672},
    "clusterexercise": {"E_D": 0.0255734, "sigma": 0.743199},
}
EXACT = {
    "bears_m0": {"N": (50.025, 2.036), "p": (0.30133, 0.02575)},
    "bears_mh": {"N": (119.81, 59.89), "p0": (0.072115, 0.05537), "sigma_p": (2.0897, 0.5401)},
    "bears_covariate_uniform": {"N": (58.909, 5.49), "p0": (0.54089, 0.06826), "p0_coef": (-0.24582, 0.06243)},
    "bears_covariate_triangular": {"N": (95.843, 15.56), "p0": (0.65338, 0.05788), "p0_coef": (-0.4014, 0.05852)},
    "muntjac": {"N": (225.78, 33.49), "D": (1.063, 0.1577), "sigma": (30.885, 2.954)},
    "wolverine_scr0": {
        "N": (60.016, 11.86),
        "D": (0.005785, 0.001143),
        "p0": (0.058211, 0.009606),
        "sigma": (6367.6, 545.9),
    },
    "wolverine_discrete": {
        "N": (85.296, 16.8),
        "D": (0.0086473, 0.001703),
        "p0": (0.048732, 0.007857),
        "sigma": (6318.5, 496.6),
    },
    "canopy": {
        "N": (28.475, 3.123),
        "D": (2847.5, 312.3),
        "lam0": (1.0808, 0.08916),
        "sigma": (9.8644, 0.3541),
        "D_coef": (1.0956, 0.3202),
    },
    "tigs": {"N": (7.4723, 2.412), "D": (0.0037437, 0.001208), "p0": (0.022588, 0.01803), "sigma": (2714.0, 562.9)},
    "norway": {"N": (392.85, 25.47), "D": (0.0018204, 0.000118), "p0": (0.052906, 0.005269), "sigma": (5832.0, 244.0)},
    "parula": {"N": (59.12, 37.62), "sigma": (65.24, 12.96), "lam0": (0.299, 0.1316)},
}
ELPD = {
    "bears_m0": (-234.82, -234.82),
    "bears_mh": (-216.02, -216.01),
    "bears_covariate_uniform": (-234.05, -234.04),
    "bears_covariate_triangular": (-240.78, -240.77),
    "muntjac": (-238.54, -238.46),
    "wolverine_scr0": (-648.55, -648.05),
    "wolverine_discrete": (-653.42, -653.02),
}  # LOO, WAIC

# Estimates and standard errors on the natural scale: the lizards' by secr 5.5.0, and the rest by a separate
# maximisation of each likelihood in plain NumPy.
NATURAL = {
    "hornedlizard": {"E_D": (801.306, 105.735), "lam0": (0.131713, 0.0150816), "sigma": (18.5049, 1.19779)},
    "nybears_use": {
        "E_D": (0.0188624, 0.00456956),
        "lam0": (0.0462422, 0.0126274),
        "sigma": (4415.99, 161.078),
        "use_coef": (-0.293716, 0.120496),
    },
    "scrubjay_poisson": {
        "D0": (1.87454, 0.613669),
        "D_coef": ([8.0524, -5.16513, -0.00190479], [1.24913, 1.41727, 0.000741306]),
        "sigma": (137.95, 17.7304),
        "sigma_coef": (-0.890115, 0.267878),
    },
    "scrubjay_negative_binomial": {
        "D0": (1.34765, 0.587664),
        "D_coef": ([9.83968, -6.86953, -0.00181732], [1.91989, 2.09443, 0.00116902]),
        "sigma": (135.507, 16.5943),
        "sigma_coef": (-0.851138, 0.256582),
        "dispersion": (0.361025, 0.0777392),
    },
}
ISLAND = {"scrubjay_poisson": 2123.8, "scrubjay_negative_binomial": 2279.33}
# mrds 3.0.1's densities, with adjustments or multipliers.
PRACTISED = {
    "wren_lt_uniform_cosine": 106.6098,
    "ducknest_uniform_cosine": 51.042,
    "wren_5min_halfnormal_cosine": 151.2857,
    "wren_cuecount": 120.9232,
    "duiker": 14.51055,
}
