"""Redraw the manual's pictures. From the checkout: python -m scripts.figures"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import frontal_h
import frontal_solver as fs
from examples import marine_survey, resistivity, scattering, topology
from frontal_solver._gallery import poisson

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def dissection() -> Figure:
    figure = Figure((9, 3.8), layout="constrained")
    A, coords = poisson(170, d=2)
    kept = np.linalg.norm(coords - [0.38, 0.6], axis=1) > 0.2
    plate = fs.analyze(A[kept][:, kept], coords[kept], subdomain_size=1500)
    fs.plot.dissection(plate, coords[kept], ax=figure.add_subplot(121))
    A, coords = poisson(35)
    cube = fs.analyze(A, coords, subdomain_size=3000)
    fs.plot.dissection(cube, coords, levels=3, ax=figure.add_subplot(122, projection="3d"))
    return figure


def front() -> Figure:
    figure, (A, coords) = Figure((9, 3.9), layout="constrained"), poisson(48)
    slab = np.flatnonzero(coords[:, 0] < 0.1)
    face = np.arange(48**2)
    S, points = fs.schur_complement(A[slab][:, slab], face), coords[face, 1:]
    left, right = figure.subplots(1, 2)
    frontal_h.plot.ranks(frontal_h.compress(S, points, tol=1e-6, leaf_size=36, symmetry="symmetric"), ax=left)
    frontal_h.plot.colouring(frontal_h.plan(points, leaf_size=36), points, stage="near", ax=right)
    return figure


if __name__ == "__main__":
    for draw in (dissection, front):
        draw().savefig(IMAGES / f"{draw.__name__}.png")
    scattering.draw(scattering.fields(sources=1)[..., 0], str(IMAGES / "scattering.png"))
    marine_survey.draw(*marine_survey.survey(), str(IMAGES / "marine_survey.png"))
    resistivity.draw(*resistivity.simulate(resistivity.Frontal), str(IMAGES / "resistivity.png"))
    topology.draw(topology.optimize(topology.Frontal())[0], str(IMAGES / "topology.png"))
