"""Figures printed in the five papers, to set beside ours."""

import io

import pandas as pd

# Stefan (2008), tables 2 and 3; Stefan (2009), table 1; Stefan et al. (2010), table 3, in percent.
_FRANCE = """\
region,gp,gp_se,gp_insee,gp_insee_se,gp_mcse,specialist,specialist_se,specialist_insee,\
specialist_insee_se,overweight,overweight_se
Ile de France,3.00,0.0330,3,0.0485,0.0006,2.30,0.0299,2.30,0.0540,9.05,0.35
Champagne-Ardenne,4.41,0.0832,4.4,0.1169,0.0014,2.06,0.0508,1.90,0.0800,13.5,0.79
Picardie,4.36,0.0773,4.5,0.1376,0.0013,1.98,0.0474,2.10,0.1440,14.38,0.82
Haute-Normandie,4.20,0.1498,,,0.0025,2.05,0.0968,,,12.76,1.47
Centre,4.02,0.1145,,,0.0019,1.97,0.0725,,,14.18,1.38
Basse-Normandie,4.31,0.1488,,,0.0026,1.82,0.0893,,,13.94,1.51
Bourgogne,3.68,0.1248,,,0.0022,1.88,0.0828,,,11.74,1.33
Nord Pas de Calais,5.13,0.0729,5.4,0.1162,0.0012,1.78,0.0378,1.80,0.0600,15.47,0.70
Lorraine,4.53,0.1176,,,0.0020,2.08,0.0728,,,14.85,1.23
Alsace,4.18,0.1331,,,0.0023,2.35,0.0939,,,15.28,1.46
Franche Comté,3.85,0.1395,,,0.0024,1.97,0.0926,,,10.16,1.37
Pays de la Loire,4.01,0.0916,,,0.0016,2.00,0.0588,,,9.90,0.83
Bretagne,3.97,0.1006,,,0.0018,2.10,0.0674,,,10.12,0.98
Poitou Charente,4.44,0.1386,,,0.0023,1.89,0.0823,,,11.32,1.34
Aquitaine,4.30,0.1003,,,0.0017,2.27,0.0672,,,9.73,0.96
Midi-Pyrénées,4.37,0.1247,,,0.0022,2.24,0.0809,,,9.27,1.00
Limousin,4.80,0.1957,,,0.0034,1.67,0.1030,,,10.85,1.99
Rhône Alpes,3.27,0.0660,,,0.0012,2.04,0.0507,,,9.27,0.81
Auvergne,4.15,0.1657,,,0.0028,2.00,0.1059,,,11.87,1.73
Languedoc-Roussillon,4.24,0.1212,,,0.0021,2.09,0.0784,,,9.05,1.09
PACA,3.88,0.0607,4,0.0872,0.0010,2.36,0.0446,2.40,0.0760,7.76,0.49
Corse,2.71,0.3019,,,0.0057,1.57,0.2254,,,18.57,6.10
France,3.93,0.0207,4,0.0303,0.0003,2.10,0.0162,2.10,0.0280,,
"""
FRANCE = pd.read_csv(io.StringIO(_FRANCE), index_col="region")
ENLARGED_REGIONS = ["Ile de France", "Champagne-Ardenne", "Picardie", "Nord Pas de Calais", "PACA"]

# Stefan (2008), table 1 and section 4.
GP_CHECKS = pd.DataFrame(
    {
        "T": [204591.7, 180845.9, 66212.74],
        "d": [114884.9, 109110.9, 48095.09],
        "D": [647926.3, 619880.3, 232111.5],
        "deviance": [174500, 168300, 103500],
        "p_deviance": [0, 0, 0.40],
        "p_chi_square": [0, 0, 0.58],
        "residuals_beyond_2": [0.1611, 0.1620, 0.0294],
    },
    index=["Model 1", "Model 2", "Model 3"],
)
# Stefan (2009), section 3.
SPECIALIST_CHECKS = pd.DataFrame({"p_deviance": [0.46], "p_chi_square": [0.35]}, index=["Regional"])
# Stefan et al. (2010), tables 1 and 2.
OVERWEIGHT_CHECKS = pd.DataFrame(
    {
        "T": [6979.234, 2777.125, 7187.943, 6939.522],
        "d": [11605.21, 4589.38, 12270.16, 11457.77],
        "D": [5281.76, 2088.72, 5584.39, 5214.65],
        "p_deviance": [0.068, 0.518, 0.999, 0.335],
        "p_chi_square": [0.034, 0.5, 0.994, 0.248],
    },
    index=["Model 1", "Model 2", "Model 3", "Model 4"],
)

# Zhou & You (2007), table 1. Regions 16 and 20 are joined across the sea.
HEALTH_REGIONS = {
    1: ("East Kootenay", [2, 3, 15]),
    2: ("West Kootenay-Boundary", [1, 3, 4]),
    3: ("North Okanagan", [1, 2, 4, 5, 15]),
    4: ("South Okanagan Similameen", [2, 3, 5, 6]),
    5: ("Thompson", [3, 4, 6, 9, 11, 12, 15]),
    6: ("Fraser Valley", [4, 5, 7, 8, 9]),
    7: ("South Fraser Valley", [6, 8, 17, 19]),
    8: ("Simon Fraser", [6, 7, 9, 17, 18]),
    9: ("Coast Garibaldi", [5, 6, 8, 11, 18]),
    10: ("Central Vancouver Island", [11, 20]),
    11: ("Upper Island/Central Coast", [5, 9, 10, 12]),
    12: ("Cariboo", [5, 11, 13, 15]),
    13: ("North West", [12, 14, 15]),
    14: ("Peace Liard", [13, 15]),
    15: ("Northern Interior", [1, 3, 5, 12, 13, 14]),
    16: ("Vancouver", [17, 18, 19, 20]),
    17: ("Burnaby", [7, 8, 16, 18, 19]),
    18: ("North Shore", [8, 9, 16, 17]),
    19: ("Richmond", [7, 16, 17]),
    20: ("Capital", [10, 16]),
}
# Zhou & You (2007), table 2 and section 4.
CV_REDUCTION_BY_NEIGHBOURS = pd.DataFrame(
    {
        "neighbours": [7, 6, 5, 4, 3, 2],
        "published_known": [0.192, 0.137, 0.089, 0.063, 0.037, 0.005],
        "published_estimated": [0.207, 0.110, 0.087, 0.060, 0.035, 0.018],
    }
)
CV_REDUCTION_ON_DIRECT = {"Model 1": 0.2397, "Model 2": 0.289}

# Nandram (2020), section 4.1.
HEALTH_CLASSES = ["excellent", "good", "poor"]
HEALTH_SHARES = [0.559, 0.419, 0.022]
# Nandram (2020), table 1: for each part, the posterior means and then the SDs of the classes.
_TERAI = {
    ("heterogeneous", "mquantile"): [
        [0.540, 0.375, 0.095, 0.078, 0.071, 0.038],
        [0.453, 0.454, 0.093, 0.138, 0.138, 0.040],
        [0.453, 0.454, 0.093, 0.138, 0.138, 0.040],
    ],
    ("homogeneous", "mquantile"): [
        [0.608, 0.379, 0.022, 0.073, 0.068, 0.008],
        [0.512, 0.466, 0.022, 0.185, 0.184, 0.013],
        [0.511, 0.466, 0.023, 0.185, 0.185, 0.013],
    ],
    ("heterogeneous", "ner"): [
        [0.512, 0.425, 0.069, 0.077, 0.074, 0.038],
        [0.378, 0.382, 0.241, 0.046, 0.045, 0.036],
        [0.377, 0.382, 0.241, 0.046, 0.045, 0.036],
    ],
    ("homogeneous", "ner"): [
        [0.574, 0.406, 0.015, 0.031, 0.031, 0.006],
        [0.389, 0.375, 0.237, 0.053, 0.052, 0.042],
        [0.388, 0.375, 0.236, 0.053, 0.052, 0.042],
    ],
}
TERAI = pd.DataFrame(
    [
        (model, method, part, name, row[k], row[k + 3])
        for (model, method), rows in _TERAI.items()
        for part, row in zip(["sample", "nonsample", "population"], rows, strict=True)
        for k, name in enumerate(HEALTH_CLASSES)
    ],
    columns=["model", "method", "part", "category", "published_estimate", "published_sd"],
)
