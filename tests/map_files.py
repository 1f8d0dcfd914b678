"""Small GeoJSON, GPX and KML files of our own, from points in metres."""

import io
import json
import zipfile

import numpy as np

ANGLES = np.linspace(0, 2 * np.pi, 90, endpoint=False)
CIRCLE = 200 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def degrees(points, lon=9.28, lat=45.62):
    """By the series for the length of a degree on WGS 84, which shares nothing with the projection under test."""
    p = np.radians(lat)
    north = lat + points[:, 1] / (111132.92 - 559.82 * np.cos(2 * p) + 1.175 * np.cos(4 * p))
    p = np.radians(north)
    east = lon + points[:, 0] / (111412.84 * np.cos(p) - 93.5 * np.cos(3 * p) + 0.118 * np.cos(5 * p))
    return np.column_stack([(east + 180) % 360 - 180, north, points[:, 2:]]).round(8).tolist()


def feature(coordinates, kind="LineString", **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def geojson(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1)


def gpx(*segments, name="lap"):
    def point(lon, lat, *height):
        return f'<trkpt lat="{lat}" lon="{lon}">{"".join(f"<ele>{h}</ele>" for h in height)}</trkpt>\n'

    body = "".join(f"<trkseg>\n{''.join(point(*each) for each in segment)}</trkseg>" for segment in segments)
    return f'<?xml version="1.0"?>\n<gpx><wpt lat="1" lon="2"/><trk><name>{name}</name>{body}</trk></gpx>\n'


def kml(**lines):
    marks = (
        f"<Placemark><name>{name}</name><LineString><coordinates>\n"
        + "\n".join(",".join(map(str, point)) for point in points)
        + "</coordinates></LineString></Placemark>"
        for name, points in lines.items()
    )
    pin = "<Placemark><Point><coordinates>1,2</coordinates></Point></Placemark>"
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{pin}{"".join(marks)}</Document></kml>\n'


def tcx(*laps):
    def point(lon, lat, *height):
        place = (
            f"<Position><LatitudeDegrees>{lat}</LatitudeDegrees><LongitudeDegrees>{lon}</LongitudeDegrees></Position>"
        )
        altitude = "".join(f"<AltitudeMeters>{h}</AltitudeMeters>" for h in height)
        return f"<Trackpoint>{place * bool(lon or lat)}{altitude}<Cadence>80</Cadence></Trackpoint>\n"

    body = "".join(f"<Lap><Track>{''.join(point(*each) for each in lap)}</Track></Lap>" for lap in laps)
    activity = f"<Activity><Id>morning</Id>{body}<Creator><Name>a watch</Name></Creator></Activity>"
    return f"<TrainingCenterDatabase><Activities>{activity}</Activities></TrainingCenterDatabase>\n"


def table(**columns):
    """As rows, the header first."""
    return [list(columns), *np.column_stack(np.broadcast_arrays(*columns.values())).tolist()]


def csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def workbook(formats=(), **sheets):
    """`formats` are number formats of cells on the first sheet, as {"C2": "0%"}."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell in formats:
        book.worksheets[0][cell].number_format = formats[cell]
    book.save(content := io.BytesIO())
    return content.getvalue()


def zipped(name, text):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)
    return content.getvalue()


def encoded(points, decimals=5):
    """A polyline: differences, with the sign in the lowest bit, in groups of five bits from the lowest up."""
    text = ""
    for step in np.diff(np.round(np.array(points)[:, 1::-1] * 10**decimals).astype(int), axis=0, prepend=0).ravel():
        value = -2 * step - 1 if step < 0 else 2 * step
        while value >= 32:
            text, value = text + chr(95 + value % 32), value // 32
        text += chr(63 + value)
    return text


def osrm(*routes):
    return json.dumps({"code": "Ok", "routes": routes, "waypoints": []})
