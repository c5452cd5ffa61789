"""A copy of a recorder would begin by deleting the user's file."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import openmdao.api as om
import pytest
from numpy.testing import assert_allclose

from tests.runs.execution_support import margin_model, margins, points, sample

pytestmark = pytest.mark.versions


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("copies", ["workers", "threads", "batches"])
def test_copies_of_a_model_leave_its_recording_alone(tmp_path, copies):
    file = tmp_path / "cases.sql"

    def build(num_nodes=1):
        margin = om.ExecComp("g = strength - 3 * load", shape=num_nodes, do_coloring=False)
        problem = om.Problem(reports=False)
        problem.model.add_subsystem("margin", margin, promotes=["*"])
        problem.model.add_recorder(om.SqliteRecorder(file, record_viewer_data=False))
        return problem.setup()

    with ExitStack() as stack:
        options = {"workers": 2} if copies == "workers" else {}
        if copies == "threads":
            options = {"executor": stack.enter_context(ThreadPoolExecutor(2))}
        source = (lambda: build()) if copies == "workers" else build
        with pytest.warns(UserWarning, match="recorders miss the runs"):
            model = margin_model(source, **options)
        own = model._true.evaluator.problem
        own.run_model(case_prefix="own")
        assert_allclose(sample(model, points(40)), margins(points(40)))
    own.cleanup()
    assert om.CaseReader(file).list_cases(out_stream=None)[0].startswith("own_")

    later = om.Problem(reports=False)
    later.add_recorder(om.SqliteRecorder(tmp_path / "later.sql", record_viewer_data=False))
    later.setup().final_setup()
    later.cleanup()
    assert (tmp_path / "later.sql").exists()
