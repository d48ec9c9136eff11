import re
from pathlib import Path

import numpy as np

from benchmarks.readme import run_examples

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_examples_do_what_the_text_says():
    names = run_examples()
    res, clean, blurred, H = (names[key] for key in ("image", "clean", "blurred", "H"))
    down = np.diff(res.x, axis=0, append=res.x[-1:])
    across = np.diff(res.x, axis=1, append=res.x[:, -1:])
    objective = np.sum((H @ res.x - blurred) ** 2) / 2 + 0.002 * np.hypot(down, across).sum()
    assert res.success
    np.testing.assert_allclose(res.fun, objective, rtol=1e-10)
    assert 0 <= res.gap < 1e-2 * res.fun
    assert np.linalg.norm(res.x - clean) < 0.7 * np.linalg.norm(blurred - clean)

    np.testing.assert_allclose(names["point"].x, [1, 2], atol=1e-4)
    runs = names["runs"]
    np.testing.assert_allclose([res.fun for res in runs.values()], runs["PDSA"].fun, rtol=1e-5)
    assert runs["PDSA"].nit < runs["CP-PDHG"].nit


def test_links_lead_to_files():
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", README)
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []
