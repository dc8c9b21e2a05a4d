import numpy as np
import pytest

from decision.geo.countries import COUNTRIES, country_indexes
from schemas.model_file import load_model

PORTS = {
    "Rotterdam Maasvlakte": (51.96, 4.02, "NL"),
    "Zeebrugge": (51.35, 3.19, "BE"),
    "Felixstowe": (51.95, 1.31, "GB"),
    "Dover": (51.125, 1.335, "GB"),
    "Calais": (50.97, 1.86, "FR"),
    "Bremerhaven": (53.59, 8.53, "DE"),
    "Barcelona": (41.33, 2.17, "ES"),
    "Algeciras": (36.13, -5.43, "ES"),
    "Piraeus": (37.94, 23.62, "GR"),
    "Genoa": (44.40, 8.90, "IT"),
    "Gdansk": (54.39, 18.71, "PL"),
    "Helsingor": (56.035, 12.61, "DK"),
    "Helsingborg": (56.04, 12.70, "SE"),
    "Singapore": (1.27, 103.76, "SG"),
}
BORDERS = {
    "Aachen": (50.776, 6.10, "DE"),
    "Maastricht": (50.85, 5.71, "NL"),
    "Liege": (50.63, 5.57, "BE"),
    "Strasbourg": (48.58, 7.72, "FR"),
    "Offenburg": (48.47, 7.94, "DE"),
    "Bayonne": (43.49, -1.47, "FR"),
    "San Sebastian": (43.32, -1.98, "ES"),
    "Newry": (54.18, -6.34, "GB"),
    "Dundalk": (54.0, -6.40, "IE"),
    "Bratislava": (48.15, 17.15, "SK"),
}
ISLANDS_AND_ENCLAVES = {
    "Palma": (39.57, 2.65, "ES"),
    "Las Palmas": (28.12, -15.43, "ES"),
    "Valletta": (35.90, 14.51, "MT"),
    "Ronne": (55.10, 14.70, "DK"),
    "Heligoland": (54.18, 7.89, "DE"),
    "Lerwick": (60.15, -1.15, "GB"),
    "St Helier": (49.19, -2.11, "JE"),
    "Douglas": (54.15, -4.48, "IM"),
    "Maseru district": (-29.5, 27.8, "LS"),
    "San Marino": (43.94, 12.45, "SM"),
    "Kaliningrad": (54.71, 20.51, "RU"),
    "Ceuta": (35.89, -5.31, "ES"),
    "Andorra": (42.54, 1.57, "AD"),
}
AWKWARD_CODES = {
    "Paris": (48.86, 2.35, "FR"),
    "Oslo": (59.91, 10.75, "NO"),
    "Pristina": (42.66, 21.17, "XK"),
    "Kyrenia": (35.33, 33.32, "CY"),
    "Akrotiri": (34.60, 32.96, "CY"),
    "Hargeisa": (9.56, 44.06, "SO"),
    "Windhoek": (-22.56, 17.08, "NA"),
}
FAR_AWAY = {
    "Sydney": (-33.87, 151.21, "AU"),
    "Santos": (-23.96, -46.30, "BR"),
    "Cape Town": (-33.91, 18.44, "ZA"),
    "Auckland": (-36.84, 174.78, "NZ"),
    "Chicago": (41.88, -87.63, "US"),
    "South Pole": (-90, 0, "AQ"),
    "North Pole": (90, 0, ""),
    "Chukotka from the west": (67, 180, "RU"),
    "Chukotka from the east": (67, -180, "RU"),
    "Taveuni": (-16.8, -179.99, "FJ"),
    "North Sea": (55, 3, ""),
    "Bay of Biscay": (45, -4, ""),
    "no fix, sent as zeros": (0, 0, ""),
}
PLACES = PORTS | BORDERS | ISLANDS_AND_ENCLAVES | AWKWARD_CODES | FAR_AWAY


def test_places_fall_in_their_countries():
    lat, lon, codes = zip(*PLACES.values(), strict=True)
    found = [COUNTRIES[index] for index in country_indexes(np.array(lat), np.array(lon))]
    assert dict(zip(PLACES, found, strict=True)) == dict(zip(PLACES, codes, strict=True))


def test_impossible_positions_are_nowhere():
    bad = np.array([np.nan, np.inf, -np.inf, 181, -181, 1e300])
    assert not country_indexes(bad, np.full(6, 5.0)).any()
    assert not country_indexes(np.full(6, 52.0), bad).any()


def test_any_shape_is_kept_and_the_input_is_left_writable():
    lat, lon = np.meshgrid([52.0, 40.0], [5.5, -3.7, 20.0])
    assert country_indexes(lat.T, lon.T).tolist() == country_indexes(lat, lon).T.tolist()
    assert lat.flags.writeable
    assert len(country_indexes(np.empty(0), np.empty(0))) == 0
    with pytest.raises(ValueError, match="shape"):
        country_indexes(np.zeros(2), np.zeros(1))


def test_the_built_in_model_names_only_countries_on_the_grid():
    named = {code for region in load_model(None).regions.values() for code in region.countries}
    assert named <= set(COUNTRIES)
