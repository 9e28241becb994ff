"""Distances, borders and languages among the 19 OECD countries of Eaton and Kortum (2002)."""

import numpy as np
import pandas as pd

from estim.data.grid import Grid

EARTH_RADIUS = 6.371  # in 1,000 km

# Each country's main city, with its latitude and longitude. Essen stands for the Ruhr.
CITIES = {
    "AUS": ("Sydney", -33.87, 151.21),
    "AUT": ("Vienna", 48.21, 16.37),
    "BEL": ("Brussels", 50.85, 4.35),
    "CAN": ("Toronto", 43.65, -79.38),
    "DEU": ("Essen", 51.46, 7.01),
    "DNK": ("Copenhagen", 55.68, 12.57),
    "ESP": ("Madrid", 40.42, -3.7),
    "FIN": ("Helsinki", 60.17, 24.94),
    "FRA": ("Paris", 48.86, 2.35),
    "GBR": ("London", 51.51, -0.13),
    "GRC": ("Athens", 37.98, 23.73),
    "ITA": ("Rome", 41.9, 12.5),
    "JPN": ("Tokyo", 35.68, 139.69),
    "NLD": ("Amsterdam", 52.37, 4.9),
    "NOR": ("Oslo", 59.91, 10.75),
    "NZL": ("Wellington", -41.29, 174.78),
    "PRT": ("Lisbon", 38.72, -9.14),
    "SWE": ("Stockholm", 59.33, 18.07),
    "USA": ("New York", 40.71, -74.01),
}
BORDERS = (
    "AUT-DEU AUT-ITA BEL-DEU BEL-FRA BEL-NLD CAN-USA DEU-DNK DEU-FRA DEU-NLD ESP-FRA ESP-PRT FIN-NOR FIN-SWE FRA-ITA "
    "NOR-SWE"
)
OFFICIAL_LANGUAGES = {
    "Dutch": {"BEL", "NLD"},
    "English": {"AUS", "CAN", "GBR", "NZL", "USA"},
    "French": {"BEL", "CAN", "FRA"},
    "German": {"AUT", "BEL", "DEU"},
    "Swedish": {"FIN", "SWE"},
}


def pairs() -> pd.DataFrame:
    """exporter, importer, dist (the great circle between main cities, in 1,000 km), border, language."""
    latitude, longitude = np.radians([place for _, *place in CITIES.values()]).T
    north, east = (np.sin((angle[:, None] - angle) / 2) ** 2 for angle in (latitude, longitude))
    haversine = north + np.outer(np.cos(latitude), np.cos(latitude)) * east
    table = Grid(exporter=CITIES, importer=CITIES).long(dist=2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine)))
    table = table[table["exporter"] != table["importer"]].reset_index(drop=True)
    couples = [{*pair} for pair in zip(table["exporter"], table["importer"], strict=True)]
    return table.assign(
        border=[int("-".join(sorted(couple)) in BORDERS) for couple in couples],
        language=[int(any(couple <= speakers for speakers in OFFICIAL_LANGUAGES.values())) for couple in couples],
    )
