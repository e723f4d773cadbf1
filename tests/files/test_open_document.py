"""An OpenDocument spreadsheet, whose merged cells the reader cannot list."""

import zipfile

import numpy as np
from numpy.testing import assert_array_equal

import bayes_smsn as bs

KIND = "application/vnd.oasis.opendocument.spreadsheet"
SPACE = "urn:oasis:names:tc:opendocument:xmlns"


def cell(value):
    if value is None:
        return "<table:table-cell/>"
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"


def test_its_table_is_read(tmp_path):
    rows = [["a", "b"], [1.5, 2], [None, 4], [5, 6.5]]
    lines = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{name}="{SPACE}:{name}:1.0"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", KIND)
        archive.writestr("META-INF/manifest.xml", f'<manifest xmlns="{SPACE}:manifest:1.0"/>')
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="one">{lines}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    table = bs.read_table(tmp_path / "a.ods")
    assert list(table) == ["a", "b"]
    assert_array_equal(table, [[1.5, 2], [np.nan, 4], [5, 6.5]])
