"""The flags that the scenario scripts share."""

import argparse
from pathlib import Path
from typing import Any


def run_options(script: str, description: str | None, trials: int) -> dict[str, Any]:
    """The `trials`, `workers` and `out` of `isacsim.simulate`, from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=trials)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results", Path(script).stem))
    return vars(parser.parse_args())
