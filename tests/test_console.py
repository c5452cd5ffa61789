import io
import sys

import pytest

import omrel
from omrel.console import legible, show
from tests.support import problem_of


def console(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "β ≥ 3, Φ(−β), Größe 荷"),
        ("cp1252", "beta >= 3, Phi(-beta), Größe \\u8377"),
        ("cp1253", "β >= 3, Φ(-β), Gro\\xdfe \\u8377"),
        ("ascii", "beta >= 3, Phi(-beta), Gro\\xdfe \\u8377"),
    ],
)
def test_only_what_a_stream_lacks_is_spelt_out(encoding, expected):
    stream = console(encoding)
    show("β ≥ 3, Φ(−β), Größe 荷", stream)
    assert stream.buffer.getvalue().decode(encoding).strip() == expected


def test_text_is_fit_for_a_file_in_the_locales_encoding(monkeypatch):
    monkeypatch.setattr("locale.getpreferredencoding", lambda do_setlocale: "cp1252")
    assert legible("σ = 2") == "sigma = 2"


@pytest.mark.parametrize("upper", [9, 2], ids=["success", "failure"])
def test_progress_results_messages_and_errors_print_in_ascii(monkeypatch, upper):
    monkeypatch.setattr(sys, "stdout", stream := console("ascii"))
    options = {"random": {"u": omrel.Normal(0, 1)}, "beta": 3, "disp": True}
    problem = problem_of(["f = x", "g = x - u"], {"x": (0, 1, upper)}, ["g"], **options)
    problem.run_driver()
    result = problem.driver.reliability
    print(result, result.message, omrel.InputError("β < 0"), omrel.ModelError("no β", "σ"))
    text = stream.buffer.getvalue().decode()
    assert f"System beta = {min(upper, 3)}.000" in text
    assert "beta < 0 Mode 'sigma': no beta" in text


def test_under_mpichs_launcher_all_is_ascii(monkeypatch):
    monkeypatch.setenv("PMI_RANK", "0")
    assert legible("β ≥ 3") == "beta >= 3"
