"""Write the baselines under results/ again, each from its own result.json.

python tools/refresh_baselines.py
"""

from pathlib import Path

import harness

if __name__ == "__main__":
    for record in sorted((Path(__file__).parents[1] / "results" / "baselines").glob("*/result.json")):
        harness.rerun(record, out=record.parent, overwrite=True, progress=True)
        print(f"Refreshed {record.parent.name}")
