"""Does the default fit find the least loss that a very dense search finds?"""

import numpy as np

import caviar_mc as cm
from caviar_mc.models.base import Sample
from caviar_mc.models.catalogue import parse_model
from caviar_mc.reports.tables import Table
from tests.reference import OPTIMUM_DESIGNS, dense_search

SAMPLES = 200


def measure() -> Table:
    rows = []
    for name, (dgp, model, tau, T) in OPTIMUM_DESIGNS.items():
        gaps, moves = [], []
        for seed in range(1000, 1000 + SAMPLES):
            y = cm.simulate(dgp, T, seed=seed)
            fit = cm.fit(y, model, tau)
            gaps.append(fit.loss / dense_search(parse_model(model), Sample.of(y, tau)) - 1)
            moves += [cm.fit(y * c, model, tau).params[1:] - fit.params[1:] for c in (0.01, 100)]
        within = np.sum(np.array(gaps) <= 1e-7)
        rows.append([name, f"{within}/{SAMPLES}", f"{max(gaps):.1e}", f"{np.abs(moves).max():.1e}"])
    header = ["design", "within 1e-7", "worst excess", "slopes' change under y/100, 100 y"]
    return Table("The optimum, against a dense search", header, [rows])
