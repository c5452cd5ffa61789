"""A small study with units at every turn, and ways to read its report."""

import re
from html import unescape

import openmdao.api as om

import omrel


def page_of(result, tmp_path, **options):
    result.report(tmp_path / "page.html", **options)
    return (tmp_path / "page.html").read_text(encoding="utf-8")


def text_of(page):
    """Each caption's table as rows of texts, by the caption's first words."""
    tables = re.findall(r"<caption>(.*?)</caption>(.*?)</table>", page)
    return {
        re.split("[,:]", caption)[0]: [
            list(map(unescape, re.findall(r"<t[dh](?: [^>]*)?>(.*?)</t[dh]>", row)))
            for row in re.findall(r"<tr.*?</tr>", body)
        ]
        for caption, body in tables
    }


def tie(largest=50, **options):
    """A rod that holds 100 MPa at its mean strength, with units at every turn."""
    problem = om.Problem(reports=False)
    rod = om.ExecComp(
        ["stress = (dead + live) / area", "mass = 0.01 * area + spare"],
        area={"val": 900.0, "units": "mm**2"},
        dead={"units": "N"},
        live={"units": "N"},
        stress={"units": "MPa"},
        mass={"units": "kg"},
    )
    problem.model.add_subsystem("rod", rod, promotes=["*"])
    problem.model.add_design_var("area", lower=1, upper=largest, units="cm**2")
    problem.model.add_design_var("spare", lower=0, upper=5)
    problem.model.add_objective("mass", units="g", ref=1e4)
    random = {
        "dead": omrel.Normal(40, 3, units="kN"),
        "live": omrel.Normal(20_000, 4000),
        "strength": omrel.Normal(100, 5, units="MPa"),
    }
    stated = {
        "random": random,
        "correlation": {("dead", "live"): 0.25},
        "limit_states": [omrel.LimitState("stress", upper="strength")],
        "beta": 3.0,
    }
    problem.driver = omrel.SequentialDriver(**stated | options)
    return problem.setup()
