"""What a scientist would write: one process, `loadmat`, and pandas' `to_sql` for each file.

Run as `python -m benchmarks.eiscat_baseline FOLDER DATABASE`.
"""

import bz2
import io
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat

_GATES = ("r_h", "r_range", "r_status", "r_dp", "r_res", "r_w", "r_param", "r_error", "r_apriori", "r_apriorierror")
_PROFILE = ("r_pprange", "r_ppw", "r_pp", "r_pperr")
_SCALARS = ("r_time", "r_az", "r_el", "r_Pt", "r_SCangle", "r_m0", "r_XMITloc", "r_RECloc")


def _tables(variables: dict[str, Any]) -> dict[str, Any]:
    if "d_parbl" in variables:
        powers = [np.mean(np.abs(variables[name]) ** 2) for name in ("d_data", "d_raw")]
        return {"dumps": np.hstack([variables["d_parbl"], [powers]])}
    tables = {"results": np.hstack([variables[name].reshape(1, -1) for name in _SCALARS])}
    for table, names in (("gates", _GATES), ("profiles", _PROFILE)):
        if names[0] in variables:
            tables[table] = np.hstack([variables[name] for name in names])
    return tables


def main(folder: str, database: str) -> None:
    with closing(sqlite3.connect(database)) as connection:
        for number, path in enumerate(sorted(Path(folder).rglob("*.mat*"))):
            content = bz2.decompress(path.read_bytes()) if path.suffix == ".bz2" else path.read_bytes()
            for table, numbers in _tables(loadmat(io.BytesIO(content))).items():
                frame = pd.DataFrame(numbers).assign(file=number)
                frame.to_sql(table, connection, if_exists="append", index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
