"""Coverage-guided fuzzing, by hand:  pip install atheris; python tests/fuzzing.py TARGET FOLDER -max_total_time=600

FOLDER keeps the inputs that it finds. Any exception but an `InputError` is a failure, and so is any warning.
"""

import contextlib
import gzip
import io
import json
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import atheris
import casadi  # noqa: F401 (these are imported first, so that they are not instrumented)
import gymnasium  # noqa: F401
import numba  # noqa: F401
import numpy as np
from map_files import CIRCLE, csv, degrees, encoded, feature, geojson, gpx, kml, osrm, table, tcx, workbook, zipped

PARSERS = ["files", "courses.route", "courses.track.reading", "courses.track.edges", "problem.record", "codegen.tape"]
PARSERS += [f"explicit.{name}" for name in ("archive", "library", "recipe", "axes", "grid.laws", "fitted.law")]
with warnings.catch_warnings(), atheris.instrument_imports(include=[f"emompc_gym.{name}" for name in PARSERS]):
    from emompc_gym import InputError, Library, Recipe
    from emompc_gym.courses.route.route import Route
    from emompc_gym.courses.track.reading import read_centre_line
    from emompc_gym.explicit.archive import read_archive, write_archive

DATA = Path(__file__).parent / "data"
FILE = Path(tempfile.mkdtemp()) / "input"
LIBRARIES = [read_archive(path) for path in sorted(DATA.glob("library-*.npz"))]
RIDE = np.array(degrees(np.column_stack([CIRCLE[::2], 300 + CIRCLE[::2, 0] / 50]))).round(5)
SHORT, EDGES = RIDE[:6].tolist(), np.hstack([factor * CIRCLE[::9] for factor in (1, 0.9, 1.1)]).round()
STOPS = [["distance_m", "limit_kmh", "grade (%)", "stop_s"], [0, 36, 0.5, 0], [700, 72, 0, 12], [1255, 0, 0, 0]]


def course(content):
    FILE.write_bytes(content)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_centre_line(FILE, None).points).all()
    route = Route.from_file(FILE, limit_kmh=90)
    assert np.isfinite(route.heights).all()


def container(content):
    """As it is; and as a workbook's sheet and as a gzip file, whose checksums would otherwise stop every change."""
    if content.startswith(b"<worksheet"):
        with zipfile.ZipFile(io.BytesIO(BOOK)) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
            for name in old.namelist():
                new.writestr(name, content if name == SHEET else old.read(name))
        content = gzip.compress(packed.getvalue(), 1)
    course(content)


def recipe(content):
    FILE.write_bytes(content)
    Recipe.load(FILE)


def library(content):
    """As it is; or four bytes that spoil an array of a library, and its header, under a true checksum."""
    if content[4:5] == b"{":
        arrays = dict(LIBRARIES[content[0] % len(LIBRARIES)][1])
        name = sorted(arrays)[content[1] % len(arrays)]
        array, changed = arrays[name], arrays[name].copy()
        changed.reshape(-1).view(np.uint8)[content[3] % max(1, array.nbytes) :][:2] = 255
        forms = [array, changed, array[:-1] if array.ndim else array, array.ravel(), array.astype("U3"), array > 0]
        try:
            header = dict(json.loads(content[4:]))
        except (ValueError, RecursionError):
            return
        write_archive(FILE, header, arrays | {name: forms[content[2] % len(forms)]})
    else:
        FILE.write_bytes(content)
    Library.load(FILE)


def saved(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


BOOK, SHEET = workbook({"C2": "0%"}, road=STOPS), "xl/worksheets/sheet1.xml"
TARGETS = {
    "table": (
        course,
        csv(STOPS),
        "# lap\nx;y;width\nm;m;m\n" + csv(EDGES[:, :3]).replace(",", ";").replace(".", ","),
        csv(table(time_s=range(45), lon=RIDE[:, 0], lat=RIDE[:, 1], alt=RIDE[:, 2].round(), limit_kmh=50, amps=3)),
        csv(table(distance_m=range(0, 450, 10), lon=RIDE[:, 0], lat=RIDE[:, 1], ele=RIDE[:, 2].round())),
        csv(table(cycSecs=range(9), cycMps=[0, 0, 4, 9, 0, 0, 5, 7, 0], cycGrade=0)),
        "<s>,<v>,<grad>,<stop>\n0,0,0,2\n12,54,1.5,0\n1000,0,0,0\n",
    ),
    "markup": (
        course,
        gpx(RIDE),
        tcx(SHORT),
        kml(a=SHORT, b=SHORT[::-1]).replace("<coord", "<altitudeMode>absolute</altitudeMode><coord"),
        "<Document><Placemark><gx:MultiTrack><gx:Track><gx:coord>9 4 1</gx:coord><gx:coord>9 4.1 2</gx:coord>"
        "</gx:Track></gx:MultiTrack></Placemark></Document>",
        '<gpx><rte><rtept lon="9" lat="4"><rpt lon="9" lat="4.01"/><ele>3</ele></rtept></rte></gpx>',
    ),
    "json": (
        course,
        json.dumps(feature(RIDE.tolist())),
        geojson(feature([SHORT, SHORT[::-1]], "MultiLineString", name="a"), feature([SHORT, SHORT], "Polygon")),
        osrm({"geometry": encoded(RIDE), "distance": 1228, "legs": [{"steps": [{"geometry": encoded(SHORT)}]}]}),
        json.dumps(dict(zip(["X", "Y", "X_i", "Y_i", "X_o", "Y_o"], EDGES.T.tolist(), strict=True))),
    ),
    "container": (
        container,
        BOOK,
        zipfile.ZipFile(io.BytesIO(BOOK)).read(SHEET),
        gzip.compress(csv(STOPS).encode()),
        zipped("doc.kml", kml(a=SHORT)),
        saved(EDGES),
        saved(np.zeros(4, [("x", float), ("y", float)])),
    ),
    "recipe": (recipe, *(path.read_bytes() for path in DATA.glob("*.toml"))),
    "library": (
        library,
        (DATA / "library-v1.npz").read_bytes(),
        *(bytes([i, 0, 0, 0]) + json.dumps(header).encode() for i, (header, _) in enumerate(LIBRARIES)),
    ),
}

if __name__ == "__main__":
    (read, *seeds), folder = TARGETS[sys.argv.pop(1)], Path(sys.argv[1])
    for number, seed in enumerate(seeds if not folder.is_file() else ()):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"seed-{number}").write_bytes(seed.encode() if isinstance(seed, str) else seed)

    def one(content):
        with warnings.catch_warnings(), contextlib.suppress(InputError):
            warnings.simplefilter("error")
            read(content)

    atheris.Setup(sys.argv, one)
    atheris.Fuzz()
