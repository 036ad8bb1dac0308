"""Workbooks as a spreadsheet program saves them."""

import re
import zipfile

import openpyxl


def write_workbook(path, dress=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    dress(book)
    book.save(path)


def with_result(path, cell, text):
    """Stores a formula's result, which openpyxl cannot calculate."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    formula = re.compile(f'<c r="{cell}">(<f>.*?</f>).*?</c>')
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, formula.sub(rf'<c r="{cell}" t="str">\1<v>{text}</v></c>', xml))
