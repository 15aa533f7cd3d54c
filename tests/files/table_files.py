"""Writing a table in each format that read_table reads."""

import gzip
import warnings
import zipfile

import pandas as pd
import pyreadstat
import xlwt


def _write_xls(table, path):
    book = xlwt.Workbook()
    page = book.add_sheet("data")
    for at, name in enumerate(table):
        for line, value in enumerate([name, *table[name].tolist()]):
            if not pd.isna(value):
                page.write(line, at, value)
    book.save(str(path))


def _write_zip(table, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "A survey.")
        archive.writestr("survey/table.csv", table.to_csv(index=False))


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "csv.gz": lambda table, path: path.write_bytes(
        gzip.compress(table.to_csv(index=False).encode())
    ),
    "zip": _write_zip,
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "xls": _write_xls,
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": pyreadstat.write_dta,
    "old.dta": lambda table, path: pyreadstat.write_dta(table, path, version=12),
    "sav": pyreadstat.write_sav,
    "zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
}


def written(table, folder, suffix):
    path = folder / f"table.{suffix}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        WRITERS[suffix](table, path)
    return path
