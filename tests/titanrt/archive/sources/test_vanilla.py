import numpy as np
import pytest

from ciagen.common.errors import DataWarning, InputError
from titanrt.archive import average, select

FIELDS = {
    **{"scet": "scet", "det": "det", "poi.target_id": "target", "all_q_on": "filled", "fwhm": "fwhm"},
    **{"latitude_zpd[5]": "latitude", "emission_angle[5]": "angle", "iwn_start": "first", "iwn_step": "step"},
    **{"ispts": None, "ispm[]": "radiance"},
}


def printed(rows, headings=FIELDS):
    lines = ["\t".join(headings)]
    for row, radiance in enumerate(rows["radiance"]):
        values = [rows[FIELDS[each]][row] if FIELDS[each] else radiance.size for each in headings]
        lines.append("\t".join(f"{value:.11G}" for value in np.hstack(values)))
    return "\n".join([*lines, ""])


@pytest.mark.parametrize(
    ("headings", "encoding", "newline"),
    [(list(FIELDS), "ascii", "\n"), (["scet", "ispm[]", *list(FIELDS)[1:-1]], "utf-16", "\r\n")],
)
def test_text_gives_what_the_tables_do(made, tmp_path, headings, encoding, newline):
    rows = made.rows(target=np.repeat([606, 699], [35, 5]), angle=np.arange(40.0))
    (tmp_path / "query.txt").write_text(printed(rows, headings), encoding, newline=newline)
    paths = tmp_path / "query.txt", made.volume(tmp_path / "volume", rows)
    text, tables = (average(select(path, latitude=(-20, 90), resolution=15.5)) for path in paths)
    np.testing.assert_allclose(text.radiance, tables.radiance, atol=1e-14)
    assert (text.count, text.view, text.resolution) == (25, tables.view, 14.5)
    assert select(tmp_path).attrs["removed_repeated"] == 35


def test_what_a_short_query_leaves_out_is_said_or_asked_for(made, tmp_path):
    path = tmp_path / "query.out"
    path.write_text(printed(made.rows(), ["emission_angle[5]", "iwn_start", "iwn_step", "ispm[]"]))
    with pytest.warns(DataWarning) as caught:
        assert average(select(path)).count == 40
    assert all(
        any(name in str(each.message) for each in caught) for name in ("TARGET_ID", "ALL_Q_ON", "FWHM")
    )
    with pytest.raises(InputError, match=r"no column LATITUDE_ZPD. It has EMISSION_ANGLE, IWN_START"):
        select(path, latitude=(0, 10))


def test_bad_rows_are_named_and_counted(made, tmp_path):
    lines = printed(made.rows()).splitlines()
    lines[3] = lines[3].rpartition("\t")[0]
    lines[5] = lines[5].replace("E-07", "E-O7", 1)
    lines[7] = "\t".join([*lines[7].split("\t")[:10], "N/A"])
    (path := tmp_path / "query.txt").write_text("\n".join(lines)[:-2])
    with pytest.warns(DataWarning, match=r"query.txt, line 4: it has 138 values .*3 rows in all"):
        selection = select(path)
    assert (selection.attrs["removed_damaged"], selection.attrs["removed_no_spectrum"]) == (3, 1)
    assert average(selection).count == 36


def test_text_that_a_spreadsheet_saved_with_semicolons_reads_alike(made, tmp_path):
    text = printed(made.rows())
    (tmp_path / "plain.txt").write_text(text)
    saved = text.replace("\t", ";").replace(".", ",").replace("poi,", "poi.").replace(";-", ";\N{MINUS SIGN}")
    (tmp_path / "saved.csv").write_text(f"{saved};;;\n", "utf-8")
    plain, other = (
        average(select(tmp_path / name, latitude=(-30, 0))) for name in ("plain.txt", "saved.csv")
    )
    np.testing.assert_array_equal(other.radiance, plain.radiance)
    assert (other.count, other.latitude) == (15, plain.latitude)


def test_a_query_that_matched_nothing_says_so(tmp_path):
    (tmp_path / "query.txt").write_text("\t".join(FIELDS) + "\n")
    with pytest.raises(InputError, match="the query matched nothing"):
        select(tmp_path / "query.txt")
