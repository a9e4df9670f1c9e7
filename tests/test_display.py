import pandas as pd

from lrexplore.display import GpsTable


def test_times_print_in_full_and_stay_numbers():
    plain = pd.DataFrame({"true_gps": [1240000620.1994, float("nan")], "far_hz": [1e-12, 1e-3]})
    table = GpsTable(plain).sort_values("far_hz")[["far_hz", "true_gps"]].head()
    for text in (repr(table), table._repr_html_(), repr(table["true_gps"])):
        assert "1240000620.199" in text and "e+09" not in text
    assert "1.000000e-12" in repr(table)
    assert table[list(plain)].equals(plain) and table["true_gps"].dtype == float
