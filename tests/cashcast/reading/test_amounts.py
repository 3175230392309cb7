import pandas as pd
import pytest

from forecasting.errors import InputError


@pytest.fixture
def amounts(rows):
    def run(cells, separator="\t", **options):
        lines = [
            ["atm", "date", "amount"],
            *(["A", f"2024-01-{n:02d}", f'"{c}"'] for n, c in enumerate(cells, 1)),
        ]
        return [amount for _, _, amount in rows([separator.join(line) for line in lines], **options)]

    return run


@pytest.mark.parametrize(
    "text",
    [
        "1234567.5", "1234567,5", "1,234,567.50", "1.234.567,50", "12,34,567.50", "1 234 567,50",
        "1\u202f234\u202f567,5", "1'234'567.50", "€1.234.567,50", "1.234.567,50 €", "$ 1,234,567.50",
        "Rs. 12,34,567.50", "₹12,34,567.5", "R$ 1.234.567,50", "1234567.50 EUR", "1.234.567,50 TL",
        "+1234567.5", "1.2345675E+06", "001234567.50", "۱٬۲۳۴٬۵۶۷٫۵", "1 234 567,50 руб.",
        "  1234567.5 ", "CHF 1’234’567.50", "Rs.1234567.5",
    ],
)  # fmt: skip
def test_spellings_of_one_amount(text, amounts):
    assert amounts([text]) == [1234567.5]


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "NaN", "NULL", "None", "-", "?", "#N/A", "—", "\\N", " ", "€ -"]
)
def test_marks_for_missing(mark, amounts):
    assert amounts(["5", mark, "7"]) == [5, 7]


@pytest.mark.parametrize("text", ["-40", "(40)", "40-", "−40", "-€40", "€-40", "(€40.00)", "EUR-40"])
def test_a_negative_amount_is_unobserved(text, amounts):
    assert amounts(["5", text, "7"]) == [5, 7]


@pytest.mark.parametrize(
    "text", ["12k", "1O0", "12 apples", "1,2,3", "1.2.3", "inf", "1e999", "5%", "12-15", "1 2", ">50"]
)
def test_what_is_no_number_is_refused_with_its_line(text, amounts):
    with pytest.raises(InputError, match="column 'amount' on line 3"):
        amounts(["5", text, "7"])


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["12,000", "13,755"], ",", [12000, 13755]),
        (["12.000", "13.750"], ";", [12000, 13750]),
        (["12.000", "1.300.750"], "\t", [12000, 1300750]),
        (["12.750", "950"], "\t", [12750, 950]),
        (["13.407", "0.125"], "\t", [13.407, 0.125]),
        (["13.407", "12.5"], ";", [13.407, 12.5]),
        (["13,407", "12,5"], ";", [13.407, 12.5]),
        (["13.407", "11.550"], ",", [13.407, 11.55]),
        (["Rs.500", "Rs. 1,500"], ",", [500, 1500]),
    ],
)
def test_the_column_settles_the_decimal_mark(cells, separator, expected, amounts):
    assert amounts(cells, separator) == expected


@pytest.mark.parametrize(
    ("cell", "separator"), [("13.407", "\t"), ("13,407", ";"), ("12.000", ","), ("12,000", ";")]
)
def test_an_open_decimal_mark_is_refused_until_told(cell, separator, amounts):
    with pytest.raises(InputError, match="--decimal"):
        amounts([cell], separator)
    mark, other = (".", ",") if "." in cell else (",", ".")
    assert amounts([cell], separator, decimal=mark) == [float(cell.replace(",", "."))]
    assert amounts([cell], separator, decimal=other) == [int(cell.replace(mark, ""))]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,5", "2,5", "3.5"], "line 4"),
        (["$5", "€6"], "currency"),
        (["-5", "-6", "7"], "negative"),
        (["0"], "zero"),
    ],
)
def test_columns_that_make_no_sense(cells, message, amounts):
    with pytest.raises(InputError, match=message):
        amounts(cells)


def test_stored_numbers_are_never_reinterpreted(rows):
    frame = pd.DataFrame({"atm": [7.0] * 3, "date": pd.date_range("2024-01-01", periods=3)})
    found = rows(frame.assign(amount=[12.345, "1.000,50", 3]))
    assert [(atm, amount) for atm, _, amount in found] == [("7", 12.345), ("7", 1000.5), ("7", 3)]
