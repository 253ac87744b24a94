"""Workbooks in both of Excel's formats, read as they show, and results written for reading."""

from datetime import date, datetime

import openpyxl
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.desk import (
    JUNE,
    JUNE_PRICE,
    LEVELS,
    MARCH,
    MARCH_FIXINGS,
    OIL,
    advice,
    history,
    night,
    one,
    write,
)


def rows_of(*records):
    header = list({name: None for record in records for name in record})
    return [header, *([record.get(name) for name in header] for record in records)]


def _format(value):
    return "yyyy-mm-dd" if isinstance(value, date) else "0%" if value == 0.3 else "General"


def save_new(sheets, merged=(), hidden=(), from_1904=False):
    book = openpyxl.Workbook()
    book.remove(book.active)
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row, cells in enumerate(rows, 1):
            for column, value in enumerate(cells, 1):
                sheet.cell(row, column, value).number_format = _format(value)
        for top, bottom, column in merged:
            sheet.merge_cells(None, top + 1, column + 1, bottom + 1, column + 1)
        for row in hidden:
            sheet.row_dimensions[row + 1].hidden = True
    book.save("desk.xlsx")
    return "desk.xlsx"


def save_old(sheets, merged=(), hidden=(), from_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    for title, rows in sheets.items():
        sheet = book.add_sheet(title, cell_overwrite_ok=True)
        for top, bottom, column in merged:
            sheet.merge(top, bottom, column, column)
        for row, cells in enumerate(rows):
            for column, value in enumerate(cells):
                if value == "#N/A":
                    sheet.row(row).set_cell_error(column, "#N/A!")
                elif value is not None:
                    sheet.write(row, column, value, xlwt.easyxf(num_format_str=_format(value)))
        for row in hidden:
            sheet.row(row).hidden = True
    book.save("desk.xls")
    return "desk.xls"


@pytest.fixture(params=[save_new, save_old], ids=["xlsx", "xls"])
def save(request):
    return request.param


@pytest.mark.parametrize("setting", [{}, {"sheet": "Trades"}])
@pytest.mark.parametrize("wide", [False, True])
def test_each_input_takes_its_own_sheet(save, setting, wide, caplog):
    fixings = history(MARCH_FIXINGS)
    fixings = fixings.select("date", OIL="price") if wide else fixings
    path = save(
        {
            "Levels": rows_of(OIL | {"spot": 73}),
            "Trades": rows_of({name: MARCH[name] for name in MARCH if name not in LEVELS}),
            "Notes": [["To do"]],
            "Fixings": rows_of(*fixings.to_dicts()),
        }
    )
    found = one(path, "2026-03-05", market=path, fixings=path, details=True, input=setting)
    assert (found["status"], found["past_average"]) == ("ok", pytest.approx(71.5))
    (warning,) = caplog.messages
    assert "1 sheet that no input reads: Notes" in warning


def test_the_advice_chooses_between_two_likely_sheets(save):
    path = save({"New": rows_of(JUNE), "Old": rows_of(JUNE | {"trade_id": "old"})})
    assert one(advice(lambda: night(path), "New, Old"))["trade_id"] == "A"


def test_a_blank_margin_is_no_column(save):
    path = save({"Book": [[], *([None, *row] for row in rows_of(JUNE))]})
    assert one(path, input={"strict": True})["price"] == pytest.approx(JUNE_PRICE)


def test_day_numbers_from_1904(save):
    """Excel's day 44712 in that system is 2026-06-01."""
    trades = (
        JUNE | {"average_start_date": 44712, "expiry_date": "44741"},
        JUNE | {"average_start_date": date(2026, 6, 1), "expiry_date": 44741.0},
    )
    result = night(save({"Book": rows_of(*trades)}, from_1904=True))
    assert result["price"].to_list() == pytest.approx([JUNE_PRICE] * 2)


def test_a_merged_quantity_is_in_each_of_its_rows(save, caplog):
    rows = rows_of(JUNE | {"quantity": -500}, JUNE | {"trade_id": "B"})
    result = night(save({"Book": [*rows, []]}, merged=[(1, 3, len(JUNE))]))
    assert result["value"].to_list() == pytest.approx([-500 * JUNE_PRICE] * 2)
    assert "merged cells under quantity" in caplog.text


def test_hidden_rows_are_priced_and_told(save, caplog):
    assert len(night(save({"Book": rows_of(JUNE, JUNE | {"trade_id": "B"})}, hidden=[2]))) == 2
    assert "1 hidden row: 3" in caplog.text


def test_an_error_cell_is_not_an_empty_one(save):
    found = one(save({"Book": rows_of(JUNE | {"dividend_yield": "#N/A"})}))
    assert "dividend_yield is '#N/A'" in found["message"]


def test_a_percentage_is_not_scaled_twice(save):
    path = save({"Book": rows_of(JUNE, JUNE | {"trade_id": "B", "sigma": 30})})
    result = night(write("book.yaml", f"path: {path}\nscale: {{sigma: 0.01}}"))
    assert result["sigma"].to_list() == [0.3, 0.3]


def test_a_result_has_real_dates_and_number_formats():
    trade = JUNE | {"trade_id": "2026-01-01", "expiry_date": "30/06/2026", "quantity": "1,000.0"}
    night([trade, JUNE | {"expiry_date": "soon", "quantity": "some"}], output="out.xlsx")
    header, good, bad = openpyxl.load_workbook("out.xlsx").active.rows
    good, bad = (
        {name.value: cell for name, cell in zip(header, row, strict=True)} for row in (good, bad)
    )
    shown = {name: (good[name].value, good[name].number_format) for name in good}
    assert shown["expiry_date"] == (datetime(2026, 6, 30), "yyyy-mm-dd")
    assert shown["value"] == (pytest.approx(1000 * JUNE_PRICE), "#,##0.00")
    assert (good["trade_id"].value, good["quantity"].value) == ("2026-01-01", 1000)
    assert (bad["expiry_date"].value, bad["quantity"].value) == ("soon", "some")
    assert night("out.xlsx")["value"][0] == pytest.approx(1000 * JUNE_PRICE)


@pytest.mark.parametrize(("sheet", "words"), [("Today", "Type, K"), ("Tday", "no sheet 'Tday'")])
def test_no_other_sheet_stands_in_for_the_one_that_is_named(sheet, words):
    path = save_new({"Today": [["Type", "K"], ["call", 75]], "Last week": rows_of(JUNE)})
    with pytest.raises(ValueError, match=words):
        night(path, market=write("market.csv", [OIL]), input={"sheet": sheet})
