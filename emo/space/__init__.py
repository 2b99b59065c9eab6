"""Variables, constraints, and their image in the unit cube. Private, except for the variables."""
