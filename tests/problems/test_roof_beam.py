import numpy as np
import pytest
from scipy import special, stats

from problems import roof_beam
from problems.roof_beam import BENDING_TESTS, PLACES, SAG_LIMIT, SPAN
from tests.support import nearest_distance, solved_by_main


@pytest.mark.slow
def test_the_indices_by_beam_theory_and_scipys_distributions(tmp_path):
    problem, _ = solved_by_main(roof_beam, tmp_path)
    logs, count = np.log(BENDING_TESTS), len(BENDING_TESTS)
    log_strength = stats.t(count - 1, logs.mean(), logs.std(ddof=1) * (1 + 1 / count) ** 0.5)
    scale, log_std = 0.9 * 6**0.5 / np.pi, np.log(1 + 0.13**2) ** 0.5
    values, vectors = np.linalg.eigh(np.exp(-(((PLACES[:, None] - PLACES) / 2500) ** 2)))
    shapes, lever = vectors[:, -9:] * values[-9:] ** 0.5, np.minimum(PLACES, SPAN - PLACES)

    def moment_and_section(u):
        """The tolerances are left whole: they are cut far beyond the design points."""
        snow = 3 - scale * (np.euler_gamma + np.log(-special.log_ndtr(u[1])))
        end, middle = problem["end_depth"] + 2 * u[3], problem["mid_depth"] + 2 * u[4]
        moment = (2.5 + 0.2 * u[0] + snow) * PLACES * (SPAN - PLACES) / 2
        return moment, 140 + u[2], end + (middle - end) * 2 * lever / SPAN

    def stress(u):
        moment, width, depth = moment_and_section(u)
        return log_strength.ppf(special.ndtr(u[5])) - np.log((6 * moment / width / depth**2).max())

    def sag(u):
        moment, width, depth = moment_and_section(u)
        stiffness = 11_500 * np.exp(log_std * shapes @ u[5:] - log_std**2 / 2)
        return 1 - SPAN * np.mean(6 * moment * lever / (stiffness * width * depth**3)) / SAG_LIMIT

    indices = nearest_distance(stress, 6, starts=2), nearest_distance(sag, 14, starts=2)
    assert indices == pytest.approx([4.2, 1.5], abs=0.01)
