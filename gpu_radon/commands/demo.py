"""Model a small marine line and process it."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import synthetic
from ..backends.selection import default_backend
from ..io.gathers import open_gathers
from ..io.segy.output import check_targets
from ..survey.api import demultiple_file
from ..survey.qc import report
from ..survey.summary import verdict
from ..velocity.table import VelocityTable
from .compiling import USUAL, fill_cache, is_filled

_GATHERS = 24


def run(folder: Path, overwrite: bool, **earth: Any) -> list[str]:
    """Fill `folder`, and say what is in it. `earth` holds options of `marine_gather`."""
    line = folder / "line.sgy"
    picks = folder / "velocity.csv"
    result = folder / "primaries.sgy"
    page = folder / "qc" / report.PAGE
    check_targets([], [line, picks, result, page], overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    if default_backend() == "numba" and not is_filled():
        fill_cache(USUAL, progress=True)
    depths = 620 + 40 * np.sin(np.linspace(0, 2, _GATHERS))
    gathers = [synthetic.marine_gather(depth, seed=1, **earth) for depth in depths]
    line.unlink(missing_ok=True)
    synthetic.write_segy(line, gathers)
    table = VelocityTable(np.arange(_GATHERS) + 1, [g.velocity for g in gathers], "m")
    picks.write_text(table.to_csv())
    middle = _GATHERS // 2
    summary = demultiple_file(
        line,
        result,
        qc=page.parent,
        qc_at=[middle],
        overwrite=overwrite,
        restart=True,
        progress=True,
    )
    with open_gathers(result) as file:
        scores = [
            (g.score(g.data), g.score(out.data)) for g, out in zip(gathers, file, strict=True)
        ]
        picture = page.with_name(report.picture_name(file, middle - 1))
    before, after = np.mean(scores, axis=0)
    return [
        f"Modelled {_GATHERS} CMPs in {line} and wrote their primaries to {result}, with no picks.",
        verdict(summary).capitalize() + ".",
        f"Primary-to-error ratio: {before:.1f} dB before, {after:.1f} dB after.",
        f"Picture: {picture}",
        f"Report:  {page}",
    ]
