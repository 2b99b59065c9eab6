"""Ten buoys for the equatorial ocean, when those near a coast are free and each other one costs 1.

    pip install iris-sample-data netCDF4
    python ocean.py [FIGURES.html]

The data are monthly sea surface temperatures of the Met Office's OSTIA analysis, from the package
iris-sample-data (British Crown copyright, Open Government Licence). The cost rule is that of Saito
and others (2023): a site within two cells of land is free.
"""

import sys
from pathlib import Path

import iris_sample_data
import netCDF4
import numpy as np
from scipy.ndimage import maximum_filter

import emo

with netCDF4.Dataset(Path(iris_sample_data.path) / "ostia_monthly.nc") as data:
    temperature = data["surface_temperature"][:]  # (month, latitude, longitude), masked on land
    axes = [(name, data[name][:].tolist()) for name in ("latitude", "longitude")]

earlier, last_year = temperature[:-12], temperature[-12:]
basis = emo.sensors.pod(earlier, modes=10)
coastal = maximum_filter(np.isnan(basis.mean), size=5, mode=("nearest", "wrap"))
cost = np.where(coastal, 0.0, 1.0)

print(f"10 modes hold {basis.explained:.1%} of the variance.")
print("method  cost  log det  error on the last year")
fronts = {m: emo.sensors.select(basis.modes, 10, m, "D", cost=cost) for m in ("nmg", "gamma")}
for method, sets in fronts.items():
    for found in sets:
        error = basis.error(found, last_year)
        print(f"{method:6} {found.cost:5.0f} {found.log_det:8.2f} {error:6.2f}")

spread = earlier.std(axis=0)
figures = [emo.plot.sensors(spread, fronts["nmg"].best(), axes, "standard deviation, K")]
figures.append(emo.plot.front(fronts["nmg"]))
parts = [
    figure.to_html(full_html=False, include_plotlyjs=figure is figures[0]) for figure in figures
]
path = Path(sys.argv[1] if sys.argv[1:] else "ocean.html")
path.write_text('<!doctype html><meta charset="utf-8">' + "".join(parts), encoding="utf-8")
