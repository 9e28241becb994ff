"""Figures printed in Ramondo and Rodríguez-Clare (2012), NBER Working Paper 15604. Keys are the values of ρ."""

import io

import pandas as pd


def _table(text: str) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(text), index_col=0)


# Observed: Tables 9 to 11. The gains that the paper reads off those shares: Table 12.
DATA = _table("""
country,research_share,import_share,export_share,inward_mp_share,outward_mp_share,openness,trade_only,mp_only
AUS,0.007,0.24,0.11,0.29,0.15,1.118,1.033,1.082
AUT,0.005,0.53,0.38,0.36,0.06,1.209,1.093,1.106
BEL,0.007,0.92,0.82,0.56,0.66,1.599,1.343,1.191
CAN,0.006,0.48,0.54,0.51,0.28,1.261,1.081,1.166
DEU,0.006,0.26,0.34,0.28,0.4,1.119,1.037,1.079
DNK,0.006,0.54,0.48,0.14,0.19,1.137,1.096,1.037
ESP,0.004,0.27,0.2,0.27,0.03,1.116,1.039,1.074
FIN,0.012,0.3,0.39,0.25,0.51,1.116,1.044,1.069
FRA,0.006,0.3,0.3,0.21,0.16,1.103,1.044,1.056
GBR,0.005,0.34,0.27,0.45,0.1,1.197,1.051,1.139
GRC,0.003,0.32,0.08,0.08,0.01,1.069,1.048,1.02
ITA,0.003,0.21,0.22,0.14,0.04,1.064,1.028,1.035
JPN,0.01,0.05,0.1,0.06,0.17,1.022,1.006,1.015
NLD,0.005,0.62,0.76,0.62,1.11,1.368,1.122,1.22
NOR,0.008,0.42,0.28,0.1,0.19,1.091,1.066,1.024
NZL,0.005,0.35,0.28,0.73,0.03,1.365,1.053,1.296
PRT,0.003,0.4,0.28,0.6,0.04,1.29,1.064,1.213
SWE,0.008,0.4,0.49,0.4,0.35,1.19,1.062,1.121
USA,0.009,0.12,0.09,0.14,0.17,1.053,1.015,1.037
""")

# The calibrated model: Tables 13 and 14 (labor in percent of the total), and Tables 10 and 11.
MODEL = {
    0.0: _table("""
country,openness,trade,trade_only,mp,mp_only,mp_intermediates,labor,import_share,inward_mp_share,outward_mp_share
AUS,1.032,1.016,1.011,1.022,1.022,1.01,3.3,0.09,0.09,0.08
AUT,1.31,1.157,1.123,1.179,1.197,1.067,1.5,0.64,0.61,0.23
BEL,1.363,1.189,1.154,1.2,1.224,1.075,1.6,0.72,0.67,0.42
CAN,1.202,1.104,1.075,1.123,1.132,1.048,4.4,0.48,0.46,0.17
DEU,1.051,1.04,1.036,1.019,1.016,1.01,9.3,0.27,0.07,0.16
DNK,1.199,1.119,1.097,1.102,1.109,1.042,1.2,0.56,0.39,0.2
ESP,1.08,1.053,1.043,1.04,1.039,1.018,4.7,0.31,0.16,0.08
FIN,1.154,1.103,1.087,1.072,1.074,1.033,1,0.52,0.28,0.31
FRA,1.066,1.05,1.044,1.025,1.023,1.013,7.1,0.32,0.1,0.17
GBR,1.118,1.054,1.034,1.086,1.087,1.034,7,0.26,0.33,0.21
GRC,1.204,1.098,1.068,1.133,1.141,1.052,1.4,0.44,0.48,0.09
ITA,1.06,1.04,1.033,1.03,1.029,1.014,7.9,0.25,0.12,0.07
JPN,1.004,1.004,1.003,1.001,1.001,1.001,13.4,0.03,0.003,0.01
NLD,1.143,1.09,1.073,1.073,1.073,1.032,2.7,0.47,0.28,0.19
NOR,1.184,1.111,1.089,1.096,1.101,1.04,1.1,0.53,0.37,0.22
NZL,1.265,1.08,1.038,1.223,1.238,1.077,0.7,0.28,0.7,0.11
PRT,1.23,1.115,1.084,1.141,1.152,1.054,1.4,0.51,0.51,0.08
SWE,1.136,1.087,1.07,1.069,1.07,1.031,1.6,0.45,0.27,0.24
USA,1.012,1.01,1.008,1.005,1.004,1.003,28.8,0.07,0.02,0.09
"""),
    0.5: _table("""
country,openness,trade,trade_only,mp,mp_only,mp_intermediates,labor,import_share,inward_mp_share,outward_mp_share
AUS,1.048,1.025,1.014,1.028,1.035,1.015,3.5,0.1,0.12,0.08
AUT,1.427,1.172,1.129,1.179,1.216,1.049,1.6,0.6,0.58,0.23
BEL,1.478,1.202,1.185,1.184,1.25,1.047,1.7,0.72,0.63,0.42
CAN,1.282,1.127,1.09,1.128,1.157,1.046,4.4,0.48,0.45,0.18
DEU,1.079,1.056,1.051,1.018,1.026,1.005,9.4,0.31,0.09,0.2
DNK,1.32,1.15,1.112,1.12,1.141,1.032,1.3,0.55,0.42,0.23
ESP,1.141,1.079,1.059,1.056,1.068,1.023,4.8,0.35,0.23,0.1
FIN,1.236,1.131,1.11,1.071,1.091,1.017,1,0.54,0.29,0.39
FRA,1.102,1.07,1.062,1.026,1.035,1.009,7.2,0.36,0.12,0.2
GBR,1.162,1.078,1.048,1.083,1.105,1.036,7,0.3,0.32,0.22
GRC,1.346,1.125,1.067,1.184,1.21,1.065,1.5,0.39,0.56,0.1
ITA,1.107,1.062,1.046,1.043,1.053,1.019,8.1,0.29,0.18,0.08
JPN,1.007,1.005,1.005,1.001,1.002,1,13.4,0.04,0.01,0.02
NLD,1.234,1.122,1.095,1.087,1.104,1.028,2.8,0.49,0.33,0.22
NOR,1.295,1.141,1.106,1.108,1.129,1.029,1.1,0.53,0.39,0.26
NZL,1.32,1.1,1.037,1.221,1.262,1.096,0.8,0.24,0.64,0.1
PRT,1.384,1.14,1.082,1.192,1.219,1.063,1.5,0.44,0.58,0.09
SWE,1.214,1.114,1.09,1.075,1.095,1.023,1.7,0.48,0.3,0.28
USA,1.016,1.012,1.011,1.002,1.005,1,27.5,0.08,0.02,0.11
"""),
}

# Tables 1 to 3 and 5, the targets of section 3.2, and New Zealand's costs in section 4.2.
STATISTICS = _table("""
statistic,0.0,0.5
Table 1: mean trade cost,2.79,2.88
Table 1: s.d. of trade cost,0.32,0.40
Table 1: least trade cost,1.51,1.41
Table 1: greatest trade cost,4.69,5.49
Table 1: mean MP cost,4.03,3.39
Table 1: s.d. of MP cost,0.48,0.47
Table 1: least MP cost,1.56,1.47
Table 1: greatest MP cost,8.45,7.12
Table 2: mean trade share,0.021,0.021
Table 2: s.d. of trade share,0.035,0.035
Table 2: mean MP share,0.023,0.024
Table 2: s.d. of MP share,0.041,0.038
Table 2: correlation of the shares,0.793,0.804
Table 2: US outward bridge share,0.364,0.115
Table 2: US inward bridge share,0.065,0.013
Table 3: correlation with data of export_share,0.71,0.76
Table 3: correlation with data of import_share,0.85,0.85
Table 3: correlation with data of outward_mp_share,0.54,0.56
Table 3: correlation with data of inward_mp_share,0.60,0.56
Table 5: mean openness,1.148,1.221
Table 5: mean trade,1.080,1.101
Table 5: mean trade_only,1.062,1.074
Table 5: mean mp,1.086,1.095
Table 5: mean mp_only,1.091,1.116
Table 5: mean openness in intermediates,1.092,1.148
Table 5: mean mp in intermediates,1.034,1.032
Table 5: mean mp_only in intermediates,1.039,1.051
Table 5: mean mp_final,1.049,1.061
Target: trade_elasticity,4.2,4.2
Target: intrafirm_share,0.072,0.072
Target: manufacturing_share,0.48,0.48
Section 4.2: mean trade cost into NZL,,4.67
Section 4.2: mean MP cost into NZL,,5.78
""").rename(columns=float)

# Table 7, at ρ = 0: New Zealand's real wage with another country's costs, change in percent.
RELOCATIONS = {
    ("CAN", "trade"): 30.0,
    ("CAN", "mp"): 70.0,
    ("CAN", "both"): 119.0,
    ("BEL", "trade"): 39.0,
    ("BEL", "mp"): 55.0,
    ("BEL", "both"): 75.0,
}

# Section 4.1: the means of Table 12, as the text gives them.
MEAN_GAINS_FROM_DATA = {"openness": 1.17, "trade_only": 1.066}
