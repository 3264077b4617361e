"""Write trade.dta, a simulated gravity panel. No real country or trade flow is in it.

python sample_data/make_trade.py [FILE]
"""

import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

SEED, COUNTRIES, YEARS, ROWS = 2008, 21, range(1991, 2005), 5262
CONSTANT, SIGMA_E, SIGMA_U = -6.0, 0.3, 0.6
TRUE = {"lngdpim": 0.7, "lngdpex": 0.7, "lrer": 0.15, "ldist": -1.4, "border": 0.0003, "ll": -0.25}
LABELS = {
    "pair": "Importer-exporter pair (simulated)",
    "year": "Year",
    "lnimports": "Log imports (simulated)",
    "lngdpim": "Log GDP, importer",
    "lngdpex": "Log GDP, exporter",
    "lrer": "Log real exchange rate",
    "ldist": "Log distance, km",
    "border": "Border length, km",
    "ll": "Either is landlocked",
}


def simulate() -> pd.DataFrame:
    random, span = np.random.default_rng(SEED), len(YEARS)
    size = random.normal(0, 1.2, COUNTRIES)
    gdp = 19 + size[:, None] + random.normal(0, 0.09, (COUNTRIES, span)).cumsum(axis=1)
    prices = random.normal(0, 0.07, (COUNTRIES, span)).cumsum(axis=1)
    prices += random.normal(0, 0.4, (COUNTRIES, 1))
    places = random.uniform(0, 2500, (COUNTRIES, 2))
    distance = 100 + np.linalg.norm(places[:, None] - places, axis=2)
    border = np.triu(random.integers(50, 900, distance.shape) * (distance < 650), 1)
    landlocked = random.permutation(COUNTRIES) < 4
    importer, exporter = np.nonzero(~np.eye(COUNTRIES, dtype=bool))
    pairs = pd.DataFrame(
        {
            "ldist": np.log(distance[importer, exporter]),
            "border": (border + border.T)[importer, exporter].astype("int16"),
            "ll": (landlocked[importer] | landlocked[exporter]).astype("int8"),
        }
    )
    # The pair effect rises with both economies' size, which biases POLS, but is orthogonal to
    # the time-invariant regressors, which is what FEVD assumes.
    invariant = np.column_stack([np.ones(len(pairs)), pairs])
    mass = size[importer] + size[exporter]
    mass -= invariant @ np.linalg.lstsq(invariant, mass)[0]
    effect = 0.2 * mass + random.normal(0, SIGMA_U, len(pairs))
    pair = np.repeat(np.arange(len(pairs)), span)
    frame = pairs.iloc[pair].reset_index(drop=True)
    frame["pair"] = (pair + 1).astype("int16")
    frame["year"] = np.tile(YEARS, len(pairs)).astype("int16")
    frame["lngdpim"], frame["lngdpex"] = gdp[importer].ravel(), gdp[exporter].ravel()
    frame["lrer"] = (prices[importer] - prices[exporter]).ravel()
    explained = CONSTANT + frame[list(TRUE)] @ pd.Series(TRUE)
    frame["lnimports"] = explained + effect[pair] + random.normal(0, SIGMA_E, len(frame))
    # Some pairs enter late, as when a country's records begin after the others'.
    late = np.argsort(
        np.tile(np.arange(span), len(pairs)) + random.uniform(0, 14, len(pairs))[pair]
    )
    return frame.drop(late[: len(frame) - ROWS])[list(LABELS)].reset_index(drop=True)


if __name__ == "__main__":
    simulate().to_stata(
        sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("trade.dta"),
        write_index=False,
        version=118,
        data_label="Simulated gravity panel; not real trade data",
        variable_labels=LABELS,
        time_stamp=datetime(2008, 1, 1),
    )
