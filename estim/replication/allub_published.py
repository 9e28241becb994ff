"""The printed figures of Allub (2015), "Asymmetric Effects of Trade and FDI: South America versus Europe", EUI Working
Paper MWP 2015/16, and the parameters and calibration tables that they make."""

import io

import pandas as pd

from estim.parameters.allub import AllubParameters

REGIONS = {"south_america": ["ARG", "BRA", "CHL", "URY"], "europe": ["FRA", "GBR", "ITA", "NLD"]}
# The outside share is not printed. Only at 0.8 do the endowments that Table 8 implies round to those of Table 3.
COMMON = {"sigma": 6.0, "pareto_shape": 6.05, "plant_cost": 10 / 6, "outside_share": 0.8}
EUROPEAN_TRADE_COST = 1.649  # the mean in section 4.3, which Table 11 cuts to 1.64

# Table 3. The last column is not the paper's: it gives Table 8's model trade balances, and rounds to the endowment.
COUNTRIES = {
    "south_america": """
        country   labor  entry_cost  export_cost  affiliate_cost  endowment  refined_endowment
        ARG        9.47        0.09         0.34           11.77       0.13             0.1295
        BRA       48.94        1.95         1.15            2.07       0.35             0.3474
        CHL        3.69        0.13         2.05           19.07       0.04             0.0361
        URY           1        0.07         0.82            9.17       0.01             0.0113
        ROW      1582.5           3            1            2.67      12.66              12.66
    """,
    "europe": """
        country   labor  entry_cost  export_cost  affiliate_cost  endowment  refined_endowment
        FRA        16.8     3.3e-06         0.89            5.42       0.78             0.7759
        GBR        18.7       3e-06          1.5           10.07        0.9             0.8972
        ITA        14.9       1e-06         1.25            9.87       0.73             0.7311
        NLD         4.9       1e-06         3.32           10.97       0.25              0.254
        ROW      1567.3           1            1            2.67      15.67              15.67
    """,
}

# Table 4. The importer is the row.
TRADE_COSTS = {
    "south_america": """
        country   ARG   BRA   CHL   URY   ROW
        ARG         1  2.27  2.73  2.39  2.61
        BRA      1.48     1  2.36  1.76  2.03
        CHL      1.66  2.07     1  2.27  1.93
        URY      1.75  2.19  2.57     1  2.68
        ROW      1.74  1.97  2.06  2.22     1
    """,
    "europe": """
        country   FRA   GBR   ITA   NLD   ROW
        FRA         1  1.82  1.62  1.74  1.61
        GBR      1.59     1   1.7   1.5  1.36
        ITA       1.8  1.94     1  1.74  1.81
        NLD      1.52  1.49  1.55     1  1.32
        ROW      1.81   1.8  1.78  1.77     1
    """,
}

# Table 5. The host is the row. The paper prints 100 for a closed link, and opens no plant in the rest of the world.
MP_COSTS = {
    "south_america": """
        country   ARG   BRA   CHL   URY   ROW
        ARG         1  1.47  1.46  1.41  1.48
        BRA      3.75     1  3.08  2.45  2.49
        CHL      2.49  2.35     1  2.15  1.81
        URY       inf   inf   inf     1  2.02
        ROW       inf   inf   inf   inf     1
    """,
    "europe": """
        country   FRA   GBR   ITA   NLD   ROW
        FRA         1  1.62  2.15  1.83  0.33
        GBR      1.65     1   2.2  1.68  0.28
        ITA       1.4  1.49     1  1.55  0.29
        NLD      1.65  1.47   inf     1  0.29
        ROW       inf   inf   inf   inf     1
    """,
}

# Table 6, in percent: the row's trade with each partner over its absorption, in the data and in the paper's model.
TRADE = {
    "south_america": """
        country  ARG   BRA  CHL  URY   ROW  model:ARG  model:BRA  model:CHL  model:URY  model:ROW
        ARG        .   9.6  1.5  0.8    24          .        9.1        1.1        0.9       24.2
        BRA      2.9     .  0.5  0.5  18.9        3.3          .        0.4        0.5       18.9
        CHL      3.5   4.2    .  0.4  51.3        3.8        4.4          .        0.5       51.5
        URY      9.5  17.2  1.8    .  29.9        9.8       16.8        1.5          .       30.1
        ROW      0.2   0.5  0.2    0     .        0.2        0.5        0.1          0          .
    """,
    "europe": """
        country   FRA   GBR  ITA  NLD   ROW  model:FRA  model:GBR  model:ITA  model:NLD  model:ROW
        FRA         .   6.7  7.6  3.4  34.2          .        7.2        7.2        3.6       34.7
        GBR       8.5     .    5  5.8  49.5        6.3          .        4.3        5.3       49.7
        ITA       8.6   4.4    .  2.7  28.4        7.5        5.1          .        3.6         28
        NLD      13.8  18.6  9.7    .  76.2       11.2       18.9       10.8          .       77.2
        ROW       2.3   2.6  1.7  1.2     .        1.7        2.8        1.3        1.2          .
    """,
}

# Table 7, in percent: each parent's share in the row's sales.
MP = {
    "south_america": """
        country  ARG  BRA  CHL  URY   ROW  model:ARG  model:BRA  model:CHL  model:URY  model:ROW
        ARG        .  1.4  1.4  1.1  31.9          .        1.5        1.4          1       31.7
        BRA      0.1    .  0.1  0.2   7.8        0.1          .        0.1        0.2          8
        CHL      0.7  0.3    .  0.3  32.5        0.6        0.3          .        0.3       32.3
        URY        0    0    0    .  29.7          0          0          0          .       30.7
    """,
    "europe": """
        country  FRA  GBR  ITA  NLD   ROW  model:FRA  model:GBR  model:ITA  model:NLD  model:ROW
        FRA        .    3  1.6  1.4  20.1          .        3.4        2.1        1.4       20.3
        GBR      2.5    .  1.2  2.1  38.9        2.1          .        1.3        1.6       37.8
        ITA      2.5  1.6    .  1.3  13.2        2.6        1.9          .        1.2       12.7
        NLD      2.9  4.9    0    .    35        2.6        5.3          0          .       35.1
    """,
}

# Table 8 in the data, in percent but for GDP per capita, which is over the rest of the world's.
AGGREGATES = {
    "south_america": """
        country  exporter_share  foreign_firm_share  gdp_per_capita  trade_balance
        ARG                52.3                 7.9            1.56             -6
        BRA                14.1                 7.2            0.87           -1.5
        CHL                24.6                 5.8            1.08           -8.9
        URY                33.3                 7.7            1.22          -10.1
    """,
    "europe": """
        country  exporter_share  foreign_firm_share  gdp_per_capita  trade_balance
        FRA                44.7                11.5             4.7            0.7
        GBR                  37                12.6             4.6           -2.2
        ITA                28.4                 3.6             5.5            8.9
        NLD                42.2                12.9               5           -1.8
    """,
}

# Table 8 in the paper's model, in percent but for GDP per capita, which is over the rest of the world's.
MODEL_AGGREGATES = {
    "south_america": """
        country  exporter_share  foreign_firm_share  gdp_per_capita  trade_balance
        ARG                52.4                 7.9            1.56           -6.1
        BRA                14.1                 6.9            0.86           -1.8
        CHL                24.3                 5.8            1.08           -8.8
        URY                32.8                   8            1.24           -9.9
    """,
    "europe": """
        country  exporter_share  foreign_firm_share  gdp_per_capita  trade_balance
        FRA                  45                11.7             4.6            0.7
        GBR                36.7                12.8             4.6           -2.4
        ITA                28.9                 3.9             5.5            9.5
        NLD                42.5                12.5               5           -1.6
    """,
}

# Table 9: the change in percent from each world to autarky.
AUTARKY = {
    "south_america": """
        country  baseline:real_gdp  baseline:real_gnp  no_bridge:real_gdp  no_bridge:real_gnp
        REGION                -5.3               -3.4                  -5                -3.5
        ARG                   -9.5               -4.9                  -9                -5.2
        BRA                   -3.6               -2.5                -3.5                -2.5
        CHL                  -11.9               -8.7               -10.9                -8.9
        URY                  -12.1              -10.8               -10.9               -10.4
    """,
    "europe": """
        country  baseline:real_gdp  baseline:real_gnp  no_bridge:real_gdp  no_bridge:real_gnp
        REGION               -10.5               -7.3                -9.3                -7.3
        FRA                   -9.1               -6.4                -8.3                -6.3
        GBR                  -13.4               -8.8               -11.9                  -9
        ITA                   -5.6               -3.5                -5.1                -3.6
        NLD                  -20.3              -17.1                 -17               -16.5
    """,
}

# Table 10: the loss of real GDP from autarky in one world over that in another.
LOSS_RATIOS = {
    "south_america": """
        country  baseline/no_bridge  baseline/no_mp  no_bridge/no_mp
        ARG                   1.055           2.145            2.033
        BRA                   1.035           1.563             1.51
        CHL                   1.099           1.623            1.478
        URY                   1.112            1.68             1.51
    """,
    "europe": """
        country  baseline/no_bridge  baseline/no_mp  no_bridge/no_mp
        FRA                   1.087           1.826            1.679
        GBR                   1.128           1.885            1.671
        ITA                   1.097           2.019            1.841
        NLD                   1.199           1.443            1.203
    """,
}

# Table 11, South America, by panel: changes in percent, all from the baseline with bridge MP.
LIBERALISATIONS = {
    "A": """
        country  baseline:real_gdp  baseline:real_gnp  no_bridge:real_gdp  no_bridge:real_gnp
        REGION                 6.2                6.1                 5.3                   6
        ARG                   11.2               11.1                   9                11.7
        BRA                      4                  4                 3.7                   4
        CHL                   13.1               12.4                 9.4                12.4
        URY                   29.9               29.1                23.7                27.1
    """,
    "B": """
        country  baseline:real_gdp  baseline:real_gnp  no_bridge:real_gdp  no_bridge:real_gnp
        REGION                 9.7                6.6                 7.6                 6.9
        ARG                   17.7               11.7                  13                  13
        BRA                    6.3                4.3                 5.6                 4.5
        CHL                   21.4               14.3                12.4                14.3
        URY                   38.3               36.6                24.4                30.7
    """,
    "C": """
        country  baseline:real_gdp  baseline:real_gnp  no_bridge:real_gdp  no_bridge:real_gnp
        REGION                 6.3                6.1                 5.3                 6.2
        ARG                   11.1               11.1                   9                11.7
        BRA                      4                  4                 3.7                   4
        CHL                   13.1               12.4                 9.4                12.4
        URY                   41.8               29.3                  26                28.1
    """,
}

# Table 12: the percent of firms above a number of workers, in each world.
FIRM_SIZES = {
    "south_america": """
    country  baseline:100  baseline:250  no_bridge:100  no_bridge:250  no_mp:100  no_mp:250  autarky:100  autarky:250
    BRA               2.4           0.8            2.3            0.8        2.4        0.8          2.2          0.7
    URY               3.4           1.1            3.2              1        2.9        0.9          2.2          0.7
    """,
    "europe": """
    country  baseline:100  baseline:250  no_bridge:100  no_bridge:250  no_mp:100  no_mp:250  autarky:100  autarky:250
    ITA               3.5           1.7            3.5            1.6        2.8        0.9          2.2          0.7
    NLD               7.9           4.2            7.5            3.7        5.6          2          2.2          0.7
    """,
}


def frame(text: str) -> pd.DataFrame:
    """One of the tables above, by country."""
    return pd.read_csv(io.StringIO(text), sep=r"\s+", index_col="country", na_values=".").astype(float)


def by_pair(text: str, row: str = "country", column: str = "partner", *, model: bool = False) -> pd.Series:
    """The foreign cells of a table of pairs: its plain columns, or those of the paper's `model`."""
    table = frame(text)
    table = table.loc[:, table.columns.str.startswith("model:") == model]
    cells = table.rename(columns=lambda name: name.removeprefix("model:")).stack().rename_axis([row, column])
    return cells[[first != second for first, second in cells.index]]


def parameters(region: str, *, refined: bool = False) -> AllubParameters:
    """Tables 3 to 5, with the printed endowments or the `refined` ones."""
    countries = dict(frame(COUNTRIES[region]).items())
    refined_endowment = countries.pop("refined_endowment")
    values = countries | COMMON | ({"endowment": refined_endowment} if refined else {})
    trade_cost = by_pair(TRADE_COSTS[region], "importer", "exporter")
    return AllubParameters(**values, trade_cost=trade_cost, mp_cost=by_pair(MP_COSTS[region], "host", "parent"))


def normalize(region: str) -> dict[str, float]:
    """The values of Table 3 for the rest of the world, which a calibration holds."""
    return frame(COUNTRIES[region]).loc["ROW", ["entry_cost", "endowment", "export_cost", "affiliate_cost"]].to_dict()


def targets(region: str, *, model: bool = False) -> dict[str, pd.DataFrame]:
    """Tables 6 to 8 as `calibration.allub` takes them, in fractions: the data, or the paper's `model` column."""
    shares = {"trade_over_absorption": TRADE[region], "mp_share": MP[region]}
    pairs = pd.DataFrame({name: by_pair(text, model=model) / 100 for name, text in shares.items()})
    aggregates = frame((MODEL_AGGREGATES if model else AGGREGATES)[region])
    aggregates[aggregates.columns.drop("gdp_per_capita")] /= 100
    countries = frame(COUNTRIES[region])[["labor"]].join(aggregates)
    countries.loc["ROW", "gdp_per_capita"] = 1.0
    return {"data": pairs.reset_index(), "countries": countries.reset_index()}
