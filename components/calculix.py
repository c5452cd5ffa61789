"""A component that runs the finite element program CalculiX."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray

Array = NDArray[Any]

HOW_TO_INSTALL = (
    "CalculiX is not on the PATH. Install it with `apt-get install calculix-ccx`, or from "
    "https://www.dhondt.de, so that the command `ccx` runs it."
)


class Calculix(om.ExternalCodeComp):
    """Subclasses write a deck from the inputs, and read outputs from what CalculiX prints.

    Each run has a new folder, so it can never read another's results. A run that crashes, passes
    the option `timeout` or leaves its results unfinished raises AnalysisError.
    """

    def initialize(self) -> None:
        self.options.declare("program", default="ccx", types=str)

    def setup(self) -> None:
        if shutil.which(self.options["program"]) is None:
            raise FileNotFoundError(HOW_TO_INSTALL)
        self.options["timeout"] = self.options["timeout"] or 120.0
        self.options["poll_delay"] = 0.01
        self.options["fail_hard"] = False

    def deck(self, inputs: Any) -> str:
        raise NotImplementedError

    def read(self, printed: str, outputs: Any) -> None:
        raise NotImplementedError

    def compute(self, inputs: Any, outputs: Any) -> None:
        for name in outputs:
            outputs[name] = np.nan
        with tempfile.TemporaryDirectory(prefix="calculix_") as name:
            folder = Path(name)
            (folder / "job.inp").write_text(self.deck(inputs))
            self._execute(folder, inputs, outputs)
            self.read((folder / "job.dat").read_text(), outputs)

    def _execute(self, folder: Path, inputs: Any, outputs: Any) -> None:
        # CalculiX writes to its working directory, which ExternalCodeComp cannot set.
        program = Path(shutil.which(self.options["program"]) or "").absolute()
        self.options["command"] = [
            "sh",
            "-c",
            'cd "$1" && exec "$0" job',
            str(program),
            str(folder),
        ]
        self.options["external_output_files"] = [str(folder / "job.dat")]
        log = folder / "job.log"
        self.stdout, self.stderr = str(log), str(folder / "job.err")
        try:
            super().compute(inputs, outputs)
        except om.AnalysisError as error:
            raise om.AnalysisError(f"CalculiX failed: {_complaint(log) or error}") from None
        if _complaint(log):  # some errors leave its exit status at zero
            raise om.AnalysisError(f"CalculiX failed: {_complaint(log)}")


def _complaint(log: Path) -> str:
    _, mark, rest = log.read_text(errors="replace").partition("*ERROR")
    return " ".join((mark + rest).split()[:20])


def printed_table(printed: str, title: str, shape: tuple[int, int]) -> Array:
    """The numbers under the first heading that starts with `title`."""
    lines = printed.partition(f"\n {title}")[2].split("\n")[2 : 2 + shape[0] + 1]
    try:  # the last entry is what follows the table's final line break
        return np.array([line.split() for line in lines[:-1]], dtype=float).reshape(shape)
    except ValueError:
        raise om.AnalysisError(f"CalculiX left its table of {title} unfinished.") from None
