"""The ten-bar truss, by the finite-element method. It knows nothing of emo.

    python truss.py params.json results.json

    5-----(1)-----3-----(2)-----1      Nodes 5 and 6 are pinned to the wall.
      \\(7)   (8)/ | \\(9)  (10)/ |      Nodes 2 and 4 each carry 100 kip downwards.
          X      (5)     X     (6)     Bays are 360 in wide and high.
      /         \\ | /         \\ |
    6-----(3)-----4-----(4)-----2

Reads the areas a1 to a10 in square inches. Writes the mass in lb, the largest displacement of a
node along an axis in inches, and the largest stress in ksi.
"""

import json
import sys
from pathlib import Path

import numpy as np

NODES = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
BARS = (
    np.array([[5, 3], [3, 1], [6, 4], [4, 2], [3, 4], [1, 2], [5, 4], [6, 3], [3, 2], [4, 1]]) - 1
)
LOADS = np.array([0, 0, 0, -100.0, 0, 0, 0, -100.0])  # kip; x and y of the free nodes 1 to 4
MODULUS = 1e4  # ksi
DENSITY = 0.1  # lb/in³


def analyse(areas: np.ndarray) -> dict[str, float]:
    """Mass, largest displacement and largest stress for the ten areas."""
    spans = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    # How much each bar stretches when each node moves.
    stretch = np.zeros((len(BARS), len(NODES), 2))
    for bar, (start, end) in enumerate(BARS):
        stretch[bar, end] = spans[bar] / lengths[bar]
        stretch[bar, start] = -stretch[bar, end]
    stretch = stretch.reshape(len(BARS), -1)[:, : len(LOADS)]
    stiffness = stretch.T @ np.diag(MODULUS * areas / lengths) @ stretch
    displacements = np.linalg.solve(stiffness, LOADS)
    stresses = MODULUS * (stretch @ displacements) / lengths
    return {
        "mass": float(DENSITY * areas @ lengths),
        "displacement": float(np.abs(displacements).max()),
        "stress": float(np.abs(stresses).max()),
    }


if __name__ == "__main__":
    params = json.loads(Path(sys.argv[1]).read_text())
    results = analyse(np.array([params[f"a{bar}"] for bar in range(1, 11)]))
    Path(sys.argv[2]).write_text(json.dumps(results))
