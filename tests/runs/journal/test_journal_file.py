import hashlib
import json
import re
import shutil
import sqlite3
import struct
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import omrel
from omrel.runs.journal.journal_file import FORMAT_VERSION
from tests.runs.execution_support import (
    RANDOM,
    Margin,
    from_function,
    margin_model,
    margins,
    points,
    sample,
)
from tests.runs.process_support import ROOT, finish, start_python

pytestmark = pytest.mark.versions

# Written by the first release, and never to be written again: users have files like these.
FIXTURES = Path(__file__).with_name("fixtures")
CORNERS = np.array([[0.0, 0.0], [1.0, 2.0], [-2.0, 1.0]])
GRID = np.column_stack(np.divmod(np.arange(1, 257), 16)) / 4.0


def problem_study(journal):
    model = margin_model(Margin, derivatives="model", journal=journal)
    states = model._at(None)
    assert_allclose(states.gradients(CORNERS, np.zeros(3, dtype=int)), [[1, -1.5]] * 3)
    assert_allclose(states.values(CORNERS), margins(CORNERS))
    return model


def function_study(journal):
    model = from_function(vectorized=True, journal=journal)
    for u in (CORNERS, GRID):
        assert_allclose(sample(model, u), margins(u))
    return model


def query(path, *statements):
    with closing(sqlite3.connect(path)) as connection, connection:
        return [connection.execute(statement).fetchall() for statement in statements][-1]


@pytest.fixture
def journal(tmp_path):
    return shutil.copy(FIXTURES / "problem_format_1.db", tmp_path / "runs.db")


@pytest.mark.parametrize(
    ("name", "study"), [("problem", problem_study), ("function", function_study)]
)
def test_journals_of_format_1_are_replayed(tmp_path, name, study):
    assert study(shutil.copy(FIXTURES / f"{name}_format_1.db", tmp_path)).runs == 1


def test_a_new_file_is_as_the_manual_says(tmp_path):
    path, manual = tmp_path / "new.db", (ROOT / "docs" / "clusters.md").read_text()
    problem_study(path)
    assert query(path, "PRAGMA user_version") == [(FORMAT_VERSION,)]
    assert f"format version {FORMAT_VERSION}" in manual
    assert str(query(path, "PRAGMA application_id")[0][0]) in manual
    for (table,) in query(path, "SELECT name FROM sqlite_master WHERE type = 'table'"):
        columns = [row[1] for row in query(path, f"PRAGMA table_info({table})")]
        assert f"| `{table}` | {', '.join(f'`{c}`' for c in columns[:-1])} |" in manual

    inputs = json.loads(dict(query(path, "SELECT name, variables FROM model"))["inputs"])
    assert inputs == [{"name": name, "shape": [1], "units": "kN"} for name in RANDOM]
    key, count, settings, point, outputs, checksum = query(path, "SELECT * FROM runs")[1]
    assert struct.unpack("<3d", point + outputs) == (11, 3, 2)
    assert key == hashlib.sha256(settings.encode() + point).digest()
    row = key + struct.pack("<q", count) + settings.encode() + point + outputs
    assert checksum == zlib.crc32(row)


def other_database(path, mode="DELETE"):
    path.unlink()
    query(path, f"PRAGMA journal_mode = {mode}", "CREATE TABLE runs (case_name TEXT)")


def flip_a_value(path):
    data = path.read_bytes()
    stored = struct.pack("<3d", 11, 3, 2)
    assert data.count(stored) == 1
    path.write_bytes(data.replace(stored, struct.pack("<3d", 11, 3, -2)))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("my only copy of the loads\n" * 99), "not a journal"),
        (lambda path: path.write_text("x"), "not a journal"),
        (other_database, "not a journal"),
        (lambda path: other_database(path, "WAL"), "not a journal"),
        (lambda path: query(path, "PRAGMA user_version = 2"), "newer format 2"),
        (lambda path: path.write_bytes(path.read_bytes()[:-5000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-4096] + bytes(4096)), "damaged"),
        (lambda path: query(path, "DROP TABLE gradients"), "damaged"),
        (
            lambda path: path.write_bytes(path.read_bytes().replace(b"TABLE", b"T\xc1BLE")),
            "damaged",
        ),
        (flip_a_value, "damaged: a row of 'runs'"),
    ],
)
def test_a_foreign_damaged_or_newer_file_is_refused_and_left_alone(journal, spoil, message):
    spoil(journal)
    before = journal.read_bytes()
    with pytest.raises(omrel.InputError, match=f"{re.escape(str(journal))}.*{message}"):
        margin_model(Margin, journal=journal)
    assert journal.read_bytes() == before
    assert list(journal.parent.iterdir()) == [journal]


def test_an_empty_file_is_a_new_journal(tmp_path):
    path = tmp_path / "a name? with #marks%20.db"
    path.touch()
    assert [problem_study(path).runs, problem_study(path).runs] == [3, 1]


SCRIPT = """
import json, resource, sys
from tests.runs.process_support import log, logged, wait_until
from tests.runs.execution_support import from_function, points, sample
limit, count, partners = map(int, sys.argv[1:])
model = from_function(journal="runs.db")
log(".", "ready")
wait_until(lambda: len(logged(".", "ready")) == partners, "all are ready")
if limit:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
try:
    for u in (points(count), points(100)):
        sample(model, u)
except OSError as error:
    print(json.dumps([model.runs, str(error)]))
else:
    print(model.runs)
"""


def runs_to_repeat(folder, u):
    model = from_function(journal=folder / "runs.db")
    assert_allclose(sample(model, u), margins(u))
    return model.runs - 1


@pytest.mark.slow
def test_a_full_disk_is_a_clear_error_and_costs_one_run(tmp_path):
    runs, message = finish(start_python(tmp_path, "-c", SCRIPT, 60_000, 2000, 1))
    assert "runs.db cannot be written" in message and "full disk" in message
    assert 10 < runs < 2000
    assert runs_to_repeat(tmp_path, points(2000)[:runs]) == 1


@pytest.mark.slow
def test_two_processes_share_a_file(tmp_path):
    for process in [start_python(tmp_path, "-c", SCRIPT, 0, count, 2) for count in (300, 301)]:
        assert finish(process) >= 300
    assert query(tmp_path / "runs.db", "SELECT count(*) FROM runs") == [(701,)]
    assert runs_to_repeat(tmp_path, np.vstack([points(300), points(301), points(100)])) == 0
