"""Rebuild the sample data: `python sample_data/build.py [STUDY...]`.

Each folder has a build.py whose `tables()` returns its files by name.
"""

import runpy
import sys
from pathlib import Path

HERE = Path(__file__).parent


def studies():
    return sorted(path.parent.name for path in HERE.glob("*/build.py"))


def tables(study):
    return runpy.run_path(str(HERE / study / "build.py"))["tables"]()


if __name__ == "__main__":
    for study in sys.argv[1:] or studies():
        for name, table in tables(study).items():
            # No time stamp in the archive, so that the same table gives the same bytes.
            compression = {"method": "gzip", "mtime": 0} if name.endswith(".gz") else None
            table.to_csv(HERE / study / name, index=False, float_format="%.10g", compression=compression)
            print(f"{study}/{name}: {len(table):,} rows")
