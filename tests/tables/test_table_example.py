import re
import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "table_emcee.py"


def test_emcee_recovers_the_truth():
    command = [sys.executable, "-W", "error::UserWarning", EXAMPLE, "--quick"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.findall(r"= (\S+) ± (\S+) \(true value (\S+)\)", output)
    assert len(found) == 2
    for mean, spread, truth in (map(float, row) for row in found):
        assert abs(mean - truth) < 3 * spread < 0.3 * truth
