"""The folder that `estim run --out` writes."""

import json
from pathlib import Path

from estim.results.storage import write_whole
from estim.study.study import Study

STUDY_FILE = "study.json"


def write_folder(study: Study, folder: Path, spec: Path | None = None) -> None:
    write_whole(folder / "results.json", json.dumps(study.to_dict(), indent=1))
    study.save(folder / STUDY_FILE)
