import json
import sys
from pathlib import Path

from . import RESULTS, fingerprint

folder, results = Path(sys.argv[1]), {name: make() for name, make in RESULTS.items()}
folder.mkdir()
for name, result in results.items():
    result.save(folder / f"{name}.npz")
(folder / "expected.json").write_text(json.dumps({name: fingerprint(result) for name, result in results.items()}))
