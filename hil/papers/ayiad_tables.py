"""The numbers that Ayiad, Leite and Martins (2020) print, misprints included, in per unit and radians."""

# In the order of the columns below: the paper's T1, T2 and T3, by the `coupling` that gives each.
MODES = {"none": "decentralised", "power": "power coupling", "unified": "unified"}

# Table 1 calls them weights.
VOLTAGE_VARIANCE, ZERO_VARIANCE, FLOW_VARIANCE, RATIO_VARIANCE, INJECTION_VARIANCE = 1e-6, 1e-6, 1e-5, 1e-5, 1e-4

# The 4-4-4 grid. Each measurement's variance, its noisy value, and its estimate in each mode.
TABLE_2 = {
    "Vdc:1": (VOLTAGE_VARIANCE, 1.01, (1.01, 1.01, 1.01)),
    "Pdc:1": (INJECTION_VARIANCE, 0.112209, (0.111653, 0.111236, 0.111235)),
    "Pdc:2": (INJECTION_VARIANCE, -0.109628, (-0.111563, -0.111151, -0.11116)),
    "Pdc:3": (ZERO_VARIANCE, 9.9022e-5, (9.4749e-5, 9.6284e-5, 9.6288e-5)),
    "Pdc:4": (ZERO_VARIANCE, 0.0, (-5.5783e-6, -4.041e-6, -4.038e-6)),
}
TABLE_3 = {
    "Vm:1": (VOLTAGE_VARIANCE, 1.06, (1.06, 1.06, 1.06)),
    "P:1": (INJECTION_VARIANCE, 0.121141, (0.122597, 0.122877, 0.122895)),
    "P:4": (INJECTION_VARIANCE, -0.123621, (-0.122159, -0.122443, -0.122444)),
    "Q:1": (INJECTION_VARIANCE, 0.00756398, (0.00752762, 0.00754452, 0.00753644)),
    "Q:4": (INJECTION_VARIANCE, 0.0, (-3.5946e-5, -1.865e-5, -1.0725e-5)),
    "Vm:6": (VOLTAGE_VARIANCE, 1.06, (1.06, 1.06, 1.06)),
    "P:5": (INJECTION_VARIANCE, 0.101183, (0.0997715, 0.0999448, 0.0999446)),
    "P:6": (INJECTION_VARIANCE, 0.0509225, (0.0495076, 0.0498217, 0.0498781)),
    "P:8": (INJECTION_VARIANCE, -0.147212, (-0.148724, -0.14881, -0.14882)),
    "Q:5": (INJECTION_VARIANCE, 0.0614694, (0.0608747, 0.060879, 0.0608781)),
    "Q:6": (INJECTION_VARIANCE, 0.00261144, (0.00201452, 0.00201872, 0.00202918)),
    "Q:8": (INJECTION_VARIANCE, -0.0496862, (-0.0504239, -0.0503197, -0.0503192)),
}
# The unified mode alone has these: each voltage ratio's noisy value and estimate, and each power balance's estimate.
TABLE_4_RATIOS = {"M:1": (0.67653596, 0.67674968), "M:2": (0.671752966, 0.67257118)}
TABLE_4_BALANCES = {"balance:1": 5.7070e-6, "balance:2": -2.5849e-6}
# The same in every mode.
TABLE_5 = {"Vdc:1": 1.01, "Vdc:2": 1.0084, "Vdc:3": 1.0087, "Vdc:4": 1.0094}
# The magnitudes and the angles of buses 1 to 8.
TABLES_A1_TO_A3 = (
    (
        (1.06, 1.0569, 1.0551, 1.054, 1.0615, 1.06, 1.0432, 1.0287),
        (0.0, -0.0277, -0.0599, -0.061, 0.0003, 0.0, -0.035, -0.0714),
    ),
    (
        (1.06, 1.0569, 1.0551, 1.054, 1.0615, 1.06, 1.0432, 1.0287),
        (0.0, -0.0278, -0.0601, -0.0612, 0.0004, 0.0, -0.0351, -0.0715),
    ),
    (
        (1.06, 1.0569, 1.0551, 1.054, 1.0615, 1.06, 1.0433, 1.0287),
        (0.0, -0.0278, -0.0601, -0.0612, 0.0004, 0.0, -0.0351, -0.0715),
    ),
)

# CIGRE B4, from one draw. The largest error of each kind of state in each mode, in Tables 8 and A4 to A6.
LARGEST_ERRORS = {"angle": (5e-4, 4e-4, 4e-4), "Vm": (0.0, 0.0, 0.0), "Vdc": (1e-4, 0.0, 0.0)}
ROUNDING = 5e-5
# Figure 12: the unified mode's mean absolute error of the measured quantities over the decentralised one's.
# Section 5.1.1 shows that these decibels are 10 log10 of that ratio.
GAINS_DB = {"ac": -0.7577, "dc": -3.5393}
# Three sigma, as shares of the true value. The slack voltages have no noise.
NOISE, RATIO_NOISE = 0.03, 0.01
