"""A stand-in for your solver: a rectangular cantilever with a load at its tip, in N, mm and kg."""

import json
import sys
from pathlib import Path

LOAD = 2000.0
MODULUS = {"steel": 210e3, "aluminium": 70e3}
DENSITY = {"steel": 7.85e-6, "aluminium": 2.70e-6}

if __name__ == "__main__":
    params = json.loads(Path(sys.argv[1]).read_text())
    width, height, length = params["width"], params["height"], params["length"]
    inertia = width * height**3 / 12
    results = {
        "mass": DENSITY[params["material"]] * width * height * length,
        "stiffness": 3 * MODULUS[params["material"]] * inertia / length**3,
        "stress": LOAD * length * height / (2 * inertia),
    }
    Path(sys.argv[2]).write_text(json.dumps(results))
