import pytest

import gceformula as gf


@pytest.fixture
def exported(tmp_path):
    def write(content, ending, **options):
        if ending in ("docx", "xlsx"):
            pytest.importorskip("docx" if ending == "docx" else "openpyxl")
        gf.export(content, tmp_path / f"paper.{ending}", **options)
        return tmp_path / f"paper.{ending}"

    return write
