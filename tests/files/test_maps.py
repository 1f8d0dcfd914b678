import json

import numpy as np
import pytest
from map_files import CIRCLE, degrees, feature, geojson, gpx, kml, tcx, zipped
from saving import ANY_TEXT, write

from emompc_gym import InputError
from emompc_gym.files.globe import project
from emompc_gym.race import Track

LAP, SMALL = degrees(CIRCLE), degrees(CIRCLE / 2 + 1000)
JITTER = np.random.default_rng(0).normal(0, 1.5, (100, 2))


def read(tmp_path, content, **options):
    return Track.from_file(write(tmp_path / "lap", content), **options)


FORMS = {
    "geojson": geojson(feature([9, 45], "Point"), feature(LAP)),
    "gpx": gpx(LAP),
    "kml": kml(lap=LAP),
    "tcx": tcx(LAP[:30], LAP[30:]),
    "geojson beside a surface": geojson(feature(LAP), feature([LAP, SMALL], "Polygon")),
    "kml beside a surface": kml(lap=LAP).replace(
        "</Document>", "<Placemark><Polygon><innerBoundaryIs/></Polygon></Placemark></Document>"
    ),
    "bare geometry": json.dumps({"type": "LineString", "coordinates": LAP}),
    "polygon": geojson(feature([[*LAP, LAP[0]]], "Polygon")),
    "a map's pieces": geojson(feature(LAP[:31]), feature([LAP[0], *LAP[:59:-1]]), feature(LAP[30:61])),
    "multi-line": geojson(feature([LAP[:31], LAP[30:]], "MultiLineString")),
    "gpx segments": gpx(LAP[:40], [], LAP[40:]),
    "gpx without a fix at first": gpx([[0, 0], *LAP]),
    "gpx route": gpx(LAP).replace("<trkseg>", "").replace("</trkseg>", "").replace("trk", "rte"),
    "kml with spaces": kml(lap=LAP).replace(",", ", "),
    "kmz": zipped("doc.kml", kml(lap=LAP)),
    "kml track": "<kml><Placemark><gx:Track>"
    + "".join(f"<gx:coord>{lon} {lat} 0</gx:coord>" for lon, lat in LAP)
    + "</gx:Track></Placemark></kml>",
    "csv with a map's stretched x and y": "X,Y,lat,lon\n1,1,,\n"
    + "".join(f"{1.4 * x},{1.4 * y},{lat},{lon}\n" for (x, y), (lon, lat) in zip(CIRCLE, LAP, strict=True)),
    "gpx with a standing start": gpx(degrees(CIRCLE[0] + JITTER - JITTER.mean(axis=0)) + LAP),
    "gpx with a dropout in the first lap": gpx(LAP[:20] + LAP[35:] + LAP + LAP),
    "csv": "Latitude (°),Longitude (°)\n" + "".join(f"{lat},{lon}\n" for lon, lat in LAP),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_circle(tmp_path, form):
    track = read(tmp_path, FORMS[form])
    s = np.linspace(0, track.length, 200)
    assert track.closed
    assert track.length == pytest.approx(400 * np.pi, rel=1e-4)
    np.testing.assert_allclose(track.curvature(s), 1 / 200, rtol=0.02)
    np.testing.assert_allclose(track.position(s[:-1]).mean(axis=0), [-200, 0], atol=4)


@pytest.mark.parametrize("way", ANY_TEXT)
def test_the_way_of_saving_changes_nothing(tmp_path, way):
    for form in ("geojson", "gpx", "kml"):
        assert read(tmp_path, ANY_TEXT[way](FORMS[form])).length == pytest.approx(400 * np.pi, rel=1e-4)


def test_the_projection_keeps_distances_and_north_anywhere():
    rng = np.random.default_rng(0)
    for lon, lat in [(180, -17), (0, 0), *rng.uniform([-180, -75], [180, 75], (100, 2))]:
        points = rng.uniform(-500, 500, (20, 2))
        np.testing.assert_allclose(project(np.array(degrees(points, lon, lat))), points - points[0], atol=0.3)
    # One degree of the meridian about 45° north is 111,132 m.
    assert project(np.array([[7, 44.5], [7, 45.5]]))[1] == pytest.approx([0, 111132], abs=3)


@pytest.mark.parametrize(
    "content",
    [
        geojson(feature(LAP, Name="Grand Prix"), feature(SMALL, name="Club")),
        kml(**{"Grand Prix": LAP, "Club": SMALL}),
        gpx(LAP, name="Grand Prix").replace("</gpx>", "") + gpx(SMALL, name="Club").partition("<gpx>")[2],
        "name,x,y\n"
        + "".join(f"{n},{k * x},{k * y}\n" for n, k in (("Grand Prix", 1), ("Club", 0.5)) for x, y in CIRCLE),
    ],
    ids=["geojson", "kml", "gpx", "csv"],
)
def test_one_of_several_circuits_must_be_chosen(tmp_path, content):
    with pytest.raises(InputError, match=r"holds 2 courses.*--circuit: 1: 'Grand Prix'.*2: 'Club'"):
        read(tmp_path, content)
    for circuit, radius in (("club", 100), (2, 100), ("1", 200), ("prix", 200)):
        assert read(tmp_path, content, circuit=circuit).length == pytest.approx(2 * np.pi * radius, rel=1e-3)
    with pytest.raises(InputError, match="has no courses like 'Oval'"):
        read(tmp_path, content, circuit="Oval")


FAULTY = {
    "line 2: has the XML entity 'a'": '<?xml version="1.0"?>\n<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>',
    "has the XML entity 'e'": '<!DOCTYPE gpx [<!ENTITY e SYSTEM "other.txt">]><gpx>&e;</gpx>',
    "line 5: the latitude must be a finite number": gpx([*LAP[:2], [9, np.nan], *LAP[3:]]),
    "line 4: the longitude must be a finite number": kml(lap=[*LAP[:2], [np.inf, 45]]),
    "line 15: a position must be .* finite": geojson(feature([LAP[0], [np.nan, 45]])),
    r"line 3: \(9, 95\) is no longitude and latitude": gpx([[9, 95], *LAP]),
    r"point 1: \(500000, 5e\+06\) is no longitude": geojson(feature([[5e5, 5e6], [5e5, 5.1e6]])),
    "is not in degrees": json.dumps({"type": "LineString", "crs": {"name": "EPSG:3857"}, "coordinates": LAP}),
    "is not well-formed XML": gpx(LAP)[:500],
    "is not valid JSON": FORMS["geojson"][:500],
    "is JSON but not GeoJSON": "[[1, 2], [3, 4]]",
    "not GPX, KML or TCX": "<!DOCTYPE html><html></html>",
    "single waypoints": gpx(),
    "polygon with a hole": geojson(feature([LAP, SMALL], "Polygon")),
    "is no lap, but a fragment of 12. m": gpx(LAP[:10]),
    "the limit is 500 km": gpx([*LAP, [20, 45]]),
    "nested deeper than the limit of 100": "<gpx>" + "<a>" * 10**5,
    "is nested deeper": "[" * 10**5,
    "limit of 1,000,000 points": '{"type": "LineString", "coordinates": [' + "[1,2]," * 1_100_000,
    "more than the limit of 1,000,000": "1,2\n" * 1_100_000,
    "line 2 is longer than the limit": "x,y\n" + "1" * 10**6,
    "damaged workbook": zipped("[Content_Types].xml", ""),
    "damaged gzip": b"\x1f\x8b\x08",
    "damaged zip": zipped("doc.kml", kml(lap=LAP))[:-30],
}


@pytest.mark.parametrize("message", FAULTY)
def test_a_faulty_file_is_refused_with_the_cause(tmp_path, message):
    with pytest.raises(InputError, match=f"lap: .*{message}"):
        read(tmp_path, FAULTY[message])


def test_a_file_over_the_limit_is_refused(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(201 * 10**6)
    with pytest.raises(InputError, match="larger than the limit of 200 MB"):
        Track.from_file(tmp_path / "big.csv")


def test_real_maps_have_their_stated_lengths(reference_data):
    folder = reference_data / "tracks"
    for file in sorted(folder.glob("geojson/*.geojson")):
        stated = json.loads(file.read_text())["features"][0]["properties"]["length"]
        assert Track.from_file(file).length == pytest.approx(stated, rel=0.005)
    monzas = (Track.from_file(folder / name).length for name in ("geojson/it-1922.geojson", "tum/Monza.csv"))
    assert next(monzas) == pytest.approx(next(monzas), rel=0.002)
    assert Track.from_file(folder / "gpx/nordschleife.gpx").length == pytest.approx(20832, rel=0.005)


def test_every_real_track_loads_or_is_refused_for_its_reason(reference_data):
    refused = {"fsds_default_cones": "no centre line", "logger_fragment": "no lap"}
    for file in sorted(reference_data.glob("tracks/*/*.[cg]*")):
        if file.stem in refused:
            with pytest.raises(InputError, match=refused.pop(file.stem)):
                Track.from_file(file)
        else:
            assert Track.from_file(file).closed == ("acceleration" not in file.stem)
    assert not refused
