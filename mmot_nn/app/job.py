"""A run that its configuration describes in full, alone or as one job of a sweep."""

import gc
import sys
from typing import TYPE_CHECKING

from mmot_nn.app.loading import load_solver
from mmot_nn.app.run_folder import Record, RunFolder

if TYPE_CHECKING:
    from mmot_nn.results.result import Result


def perform(record: Record, folder: RunFolder, share: int | None = None) -> "Result":
    """Claim the folder, and only then load torch: a run killed in those seconds can be resumed too."""
    with folder.claimed(record) as record:
        sys.path += [path for path in record.imports if path not in sys.path]
        load_solver()
        gc.freeze()  # what was imported stays to the end, so no collection need visit it
        from mmot_nn.app.run import run
        from mmot_nn.app.trade import configured_trade

        return run(record, configured_trade, folder, share)
