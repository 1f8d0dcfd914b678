import numpy as np
import pytest
from saving import TABLE, write

from emompc_gym import InputError
from emompc_gym.race import Track

ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
ROWS = np.column_stack([80 * np.cos(ANGLES), 50 * np.sin(ANGLES), 4.5 + 0 * ANGLES, 3.25 + ANGLES / 10]).round(3)
EXPECTED = Track(ROWS[:, :2], left=ROWS[:, 3], right=ROWS[:, 2])
HEADER = "# x_m,y_m,w_tr_right_m,w_tr_left_m\n"
BODY = "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def read(tmp_path, content):
    return Track.from_file(write(tmp_path / "t.csv", content))


SAVED = {
    **{way: save(HEADER.removeprefix("# ") + BODY) for way, save in TABLE.items()},
    **{f"TUM's, {way}": TABLE[way](HEADER + BODY) for way in ("plain", "quotes", "decimal commas", "title", "tabs")},
    "no header": BODY,
    "a data frame's numbered header": "0,1,2,3\n" + BODY,
    "and its index": ",0,1,2,3\n" + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.split())),
    "a header with spaces": "# left right y x\n" + "".join(",".join(map(str, row[::-1])) + "\n" for row in ROWS),
    "run-together names": "PosX,PosY,WidthRight,WidthLeft\n" + BODY,
    "names of corners": "name,x,y,right,left\n" + "".join(f"T{i // 6},{r}\n" for i, r in enumerate(BODY.split())),
    "title without header": "My circuit\n" + BODY,
    "units row": "x_m,y,right,left\nm,m,-,m\n" + BODY,
    "other names": "X [m],Y [m],Right Width (m),Left Width (m)\n" + BODY,
    "other order": "left_width,right_width,y,x\n" + "".join(",".join(map(str, row[::-1])) + "\n" for row in ROWS),
    "further column": "name,x,y,right_width,left_width\n" + "".join(f"p,{line}\n" for line in BODY.splitlines()),
    "centimetres": "x_cm,y_cm,right_cm,left_cm\n" + "".join(",".join(map(str, 100 * row)) + "\n" for row in ROWS),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_track(tmp_path, way):
    np.testing.assert_allclose(read(tmp_path, SAVED[way]).table, EXPECTED.table, atol=1e-9)


def test_arrays_are_read_by_position_or_by_name_and_never_unpickled(tmp_path):
    named = np.rec.fromarrays(ROWS.T[::-1], names="left_width,right_width,y,x")
    for array in (ROWS, np.asfortranarray(ROWS), named):
        np.save(tmp_path / "t.npy", array)
        for track in (Track(array), Track.from_file(tmp_path / "t.npy")):
            np.testing.assert_allclose(track.table, EXPECTED.table, atol=1e-9)
    np.save(tmp_path / "t.npy", np.array([{}], dtype=object))
    with pytest.raises(InputError, match="no NumPy array of numbers"):
        Track.from_file(tmp_path / "t.npy")


def test_widths_may_be_missing_or_total(tmp_path):
    assert read(tmp_path, "x,y\n0,0\n90,0\n").widths(5) == (5, 5)
    assert read(tmp_path, "x,y,width\n0,0,7\n90,0,7\n").widths(5) == (3.5, 3.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        (HEADER, "no rows of numbers"),
        (b"\x89PNG\x00\x00\x01", "not a text file"),
        (HEADER + "#DIV/0!,1,2,2\n" + BODY, "line 2: x must be a finite number"),
        (HEADER + BODY + "#####,1,2,2\n", "line 26: x must be a finite number"),
        (HEADER + "nan,1,2,2\n" + BODY, "line 2: x must be a finite number"),
        (HEADER + "1,two,three,four\n" + BODY, "line 2: y must be a finite number"),
        (HEADER + BODY + "1,1,-2,2\n", "line 26: the right width must be positive"),
        (HEADER + BODY + "1,1\n", "line 26: the right width must be a finite number"),
        (HEADER + BODY + "1,1,2,2,2\n", "line 26 has 5 values"),
        (HEADER + BODY.replace(".", ","), "decimal commas"),
        ("a,b\n9.1,45.6\n9.2,45.7\n", "needs columns named x and y"),
        ("x,y\n9.1,45.6\n9.11,45.61\n9.1,45.62\n", "look like degrees"),
        ("tag,x,y\nblue,0,1\nblue,5,1\nyellow,0,-1\n", "lists cones"),
        (HEADER + BODY + HEADER + BODY, "holds 2 courses"),
        ("x_ft,y_ft,width\n0,0,40\n90,0,40\n", "the width has no unit"),
        ("0,0,400,1\n5,1,404,1\n", "which is no width"),
        ("1,2,3\n4,5,6\n", "3 columns and no header"),
        ("x,y,left_width\n0,0,1\n9,0,1\n", "one side only"),
        ("x,y,width_a,width_b\n0,0,1,1\n9,0,1,1\n", "cannot tell what 'width_a' is"),
    ],
)
def test_a_faulty_file_is_refused_with_its_name_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"t\.csv: .*{message}"):
        read(tmp_path, content)


def test_real_circuits_keep_their_length_and_widths(reference_data):
    files = sorted((reference_data / "tracks" / "tum").glob("*.csv"))
    assert len(files) == 8
    for file in files:
        rows, track = np.loadtxt(file, delimiter=","), Track.from_file(file)
        assert track.closed
        assert track.length == pytest.approx(np.hypot(*(rows - np.roll(rows, 1, axis=0))[:, :2].T).sum(), rel=5e-4)
        assert track.widths(0) == pytest.approx((rows[0, 3], rows[0, 2]))
