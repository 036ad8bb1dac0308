import re
from pathlib import Path

from vvcd.control.results.reasons import Reason


def test_the_reference_explains_every_code_and_no_other():
    text = (Path(__file__).parents[2] / "docs" / "reasons.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE)) == sorted(Reason)
