"""The ten-bar truss, with its stress limits written in six ways."""

from dataclasses import replace
from functools import cache

import numpy as np

from tests.suite.case import Case, Random, magnitude, numbered, ranges, scatter

_AREAS = numbered("area", 10)
_NODES = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])  # the last two pinned
_BARS = np.array([(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)])
_LOADS = -1e5 * np.array([0, 0, 0, 1, 0, 0, 0, 1])
_INCIDENCE = np.eye(6)[_BARS[:, 1] - 1] - np.eye(6)[_BARS[:, 0] - 1]
_SPANS = _INCIDENCE @ _NODES
_LENGTHS = np.linalg.norm(_SPANS, axis=1)
_STRAINS = (_INCIDENCE[:, :4, None] * _SPANS[:, None]).reshape(10, 8) / _LENGTHS[:, None] ** 2
_STIFFNESSES = np.einsum("b,bi,bj->bij", _LENGTHS, _STRAINS, _STRAINS)


@cache
def _written(form):
    def formulas(strength=None, **areas):
        area = np.stack(np.broadcast_arrays(*areas.values()), axis=-1)
        loads = np.broadcast_to(_LOADS[:, None], (*area.shape[:-1], 8, 1))  # as NumPy 1 needs them
        movement = np.linalg.solve(np.tensordot(area, _STIFFNESSES, 1), loads)[..., 0]
        stresses = np.moveaxis(magnitude(movement @ _STRAINS.T), -1, 0)
        return 0.1 * area @ _LENGTHS, [form(stress, strength) for stress in stresses]

    return formulas


_FORMS = {
    "bound": (lambda stress, _: stress, {"upper": "strength"}),
    "ratio": (lambda stress, strength: stress / strength - 1, {"upper": 0.0}),
    "square": (lambda stress, strength: (stress / strength) ** 2, {"upper": 1.0}),
    "difference": (lambda stress, strength: strength - stress, {}),
    "log": (lambda stress, strength: np.log(strength / stress), {}),
    "margin": (lambda stress, strength: strength / stress - 1, {}),
}

TEN_BAR_FORMS = tuple(
    Case(
        name=f"ten-bar-{name}-{start}",
        source="The classic ten-bar cantilever truss, with random areas and strength",
        formulas=_written(form),
        design=ranges(start, 0.1, 10, _AREAS),
        random=scatter(_AREAS, cov=0.05) | {"strength": Random("Normal", 25e3, 1250)},
        beta=2.0,
        beta_system=2.0,
        optimum=1929.99,
        true_optimum=1927.0,
        tolerance=3e-4,
        **bound,
    )
    for name, (form, bound) in _FORMS.items()
    for start in (5, 7)
)

TEN_BAR_MODES = replace(
    TEN_BAR_FORMS[0],
    name="ten-bar-modes",
    beta_system=None,
    optimum=1840.4,
    true_optimum=None,
)
