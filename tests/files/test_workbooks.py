"""A workbook's number formats, and formulas with and without their results."""

import io
import re
import zipfile

import pytest
from map_files import workbook
from saving import write

from emompc_gym import InputError
from emompc_gym.cruise import Route

HEADER = ["distance_m", "limit_kmh", "grade_percent"]


@pytest.fixture
def route(tmp_path):
    return lambda content, **options: Route.from_file(write(tmp_path / "r", content), **options)


@pytest.mark.parametrize(
    ("number_format", "value", "grade"),
    [
        ("0.0_%", 0.3, 0.003),
        ("0.0*%", 0.3, 0.003),
        ('0.0" %"', 0.3, 0.003),
        ("[$%-409]0.0", 0.3, 0.003),
        ("0.0_%_);(0.0_%)", -0.3, -0.003),
        ("0.0%_);[Red](0.0%)", -0.03, -0.03),
        ("0.0;-0.0%", 0.3, 0.003),
        ("[<1]0.0%;0.0", 3, 0.03),
        ('0.0"‰"', 3, None),
    ],
)
def test_only_a_bare_percent_sign_scales_a_number(route, number_format, value, grade):
    content = workbook({"C2": number_format}, road=[HEADER, [0, 50, value], [900, 50, 0]])
    if grade is None:
        with pytest.raises(InputError, match="line 2: the grade is '3‰', but its column is in percent"):
            route(content)
    else:
        assert route(content).grade(1) == pytest.approx(grade)


def test_a_unit_may_stand_in_the_number_format(route):
    rows = [["distance_m", "limit_kmh", "elevation"], [0, 50, 100], [1000, 50, 200]]
    assert route(workbook({"C2": '0" ft"', "C3": r"#,##0\ \f\t"}, road=rows)).grade(1) == pytest.approx(0.03048)


def with_results(content, *results, recalculated=False):
    """With these results of its formulas, in order. openpyxl asks for recalculation, as XlsxWriter does."""
    cells = (b"</f>" + result.encode() for result in results)
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = re.sub(rb"</f>(<v ?/>|<v></v>)", lambda _: next(cells), old.read(name))
            new.writestr(name, text.replace(b'fullCalcOnLoad="1"', b"") if recalculated else text)
    return saved.getvalue()


def test_a_formulas_zero_counts_only_if_it_was_calculated(route):
    content, zero = workbook(road=[HEADER, [0, 50, "=1+2"], [500, 50, "=1-1"], [900, 50, 0]]), "<v>0</v>"
    for unsaved in (with_results(content, zero, zero), with_results(content, "", "", recalculated=True)):
        with pytest.raises(InputError, match="the formula in C2 has no result"):
            route(unsaved)
    assert route(with_results(content, zero, zero), columns="distance,limit,-").length == 900
    calculated, given = (route(with_results(content, "<v>3</v>", zero, recalculated=each)) for each in (True, False))
    assert calculated.grades.tolist() == given.grades.tolist() == [0.03, 0]
    assert not calculated.notes
    assert "0 may be no result: C3" in given.notes[0]
    assert not route(with_results(content, zero, zero, recalculated=True)).grades.any()
