"""The paper's comparison of its signal model with that of O3."""

import pytest


@pytest.mark.filterwarnings("ignore::lrexplore.SearchWarning")
def test_o4_gains_in_the_light_bins_and_not_for_imbh(demo):
    o3, o4 = (demo.rerank(name).sensitive_volume().set_index("bin")["vt"] for name in ("o3", "o4"))
    gain = o4 / o3
    assert gain["BNS"] > 1.1 and gain["light BBH"] > 1.1
    assert gain["IMBH"] == pytest.approx(1, abs=0.1)
