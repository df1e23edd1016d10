import warnings

import pytest

import bayesmort as bm


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write {sheet name: rows} to an xlsx file, and give its path."""
    import openpyxl

    def workbook(sheets, name="book.xlsx"):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return workbook


@pytest.fixture
def told():
    """Read, and give the Dataset with all its notices as one text."""

    def told(*sources, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data = bm.read(*sources, **options)
        assert all(warning.category is bm.Notice for warning in caught)
        return data, "\n".join(str(warning.message) for warning in caught)

    return told
