"""Writes the workbooks in this folder. Needs openpyxl, XlsxWriter and LibreOffice; the tests do not."""
import datetime
import os
import subprocess
import tempfile

import openpyxl
import xlsxwriter

HEADER = ["ID", "Name", "Zip", "Hired", "Seen", "Pay", "Active", "Account", "Marking"]
ROWS = [
    [1, "Zoë <&> 😀", 501, datetime.date(2024, 2, 29), datetime.datetime(2024, 3, 1, 13, 5, 9), 1234.5, True, 123456789012345, "Public"],
    [2, " two\nlines ", 90210, datetime.date(1969, 7, 20), datetime.datetime(2024, 3, 2), 0.1, False, 7, "Secret, HR"],
    [3, "Ann", 7, datetime.date(2021, 11, 25), datetime.datetime(2024, 3, 3, 23, 59, 59), -2, True, 8, None],
]
FORMATS = {2: "00000", 3: "dd/mm/yyyy", 4: "d mmm yyyy h:mm:ss AM/PM", 5: '#,##0.00 "€"'}

os.chdir(os.path.dirname(os.path.abspath(__file__)))


def with_xlsxwriter(name, **options):
    book = xlsxwriter.Workbook(name, options)
    sheet = book.add_worksheet("Staff")
    book.add_worksheet("Empty")
    formats = {column: book.add_format({"num_format": code}) for column, code in FORMATS.items()}
    sheet.merge_range("B1:J1", "Staff list")
    sheet.write_row("B3", HEADER)
    for line, row in enumerate(ROWS, 3):
        for column, value in enumerate(row):
            if value is not None:
                sheet.write(line, column + 1, value, formats.get(column))
        if line == 4:
            sheet.merge_range("J5:J6", row[-1])
    book.close()


def with_openpyxl(name, formulas=False):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in [HEADER, *ROWS]:
        sheet.append(row)
        for column, code in FORMATS.items():
            sheet.cell(sheet.max_row, column + 1).number_format = code
    sheet.merge_cells("I3:I4")
    if formulas:
        sheet["F3"] = "=0.3-0.2"
        sheet["I2"] = '=IF(A2=1,"Public","Secret")'
    book.save(name)


with_xlsxwriter("xlsxwriter.xlsx")
with_xlsxwriter("xlsxwriter-1904.xlsx", date_1904=True, use_zip64=True)
with_openpyxl("openpyxl.xlsx")
with_openpyxl("uncomputed.xlsx", formulas=True)
with tempfile.TemporaryDirectory() as folder:
    with_openpyxl(f"{folder}/libreoffice.xlsx", formulas=True)
    convert = ["soffice", f"-env:UserInstallation=file://{folder}/profile", "--headless", "--convert-to", "xlsx"]
    subprocess.run([*convert, f"{folder}/libreoffice.xlsx"], check=True)
