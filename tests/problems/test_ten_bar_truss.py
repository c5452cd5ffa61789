import re

import pytest

from problems import ten_bar_truss


@pytest.mark.slow
def test_the_study_goes_on_to_each_decision(capsys):
    ten_bar_truss.decide()
    text = capsys.readouterr().out
    assert "5 of 5 targets reached" in text
    assert "failed" not in text
    assert re.search(r"10% less scatter in\nstrength +-", text)
    assert re.search(r"Partial factors for .*\narea\[\d\] +1\.", text)
    # Rounding the optimum's areas up gives (10.1, 0.1, 10.1, 5.1, 0.1, 0.1, 7.1, 7.1, 7.1, 0.1).
    rounded_up = 36 * (25.6 + 2**0.5 * 21.4)
    assert 1929.99 < float(re.search(r"steps of 0.5 in² +(\S+)", text)[1]) < rounded_up
