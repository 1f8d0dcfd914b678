"""The tables of loggers and lap timers: their headers, hemispheres and units. Each is made from a known lap or road."""

import numpy as np
import pytest
from map_files import CIRCLE, csv, degrees, table
from saving import write

from emompc_gym import InputError
from emompc_gym.cruise import Route
from emompc_gym.files.formats import parse
from emompc_gym.files.tables.coordinates import table_line
from emompc_gym.race import Track

# Anticlockwise, south and west, and climbing 30 m.
LAP = np.array(degrees(np.column_stack([CIRCLE, np.linspace(100, 130, 90)]), lon=-70.7, lat=-33.4))
CHORD = 400 * np.sin(np.pi / 90)


def spellings(angle, letters):
    """Of a coordinate, for a format string."""
    whole, minutes = divmod(abs(angle) * 60, 60)
    return {
        "": f"{angle:.7f}",
        "size": f"{abs(angle):.7f}",
        "side": letters[int(angle < 0)],
        "nmea": f"{100 * whole + minutes:011.5f}",
        "dm": f"{whole:.0f} {minutes:08.5f}",
        "dms": f"{whole:.0f}°{minutes // 1:02.0f}'{minutes % 1 * 60:06.3f}\"",
    }


def rows(form, points=LAP):
    lines = []
    for i, (lon, lat, height) in enumerate(points):
        fields = {"i": i, "m": height, "ft": height / 0.3048, "s": i * CHORD, "km": i * CHORD / 1e3}
        fields |= {"lon" + way: text for way, text in spellings(lon, "EW").items()}
        fields |= {"lat" + way: text for way, text in spellings(lat, "NS").items()}
        lines.append(form.format(**fields, north_minutes=60 * lat, west_minutes=-60 * lon) + "\n")
    return "".join(lines)


@pytest.fixture
def route(tmp_path):
    return lambda content, **options: Route.from_file(write(tmp_path / "r", content), **{"limit_kmh": 200} | options)


LOGGERS = {
    "RaceChrono": 'Created using RaceChrono\nFormat,3\nSession,"Free"\nCreated,31/12/2020,10:12\n\n'
    "timestamp,lap_number,distance_traveled,altitude,device_update_rate,latitude,longitude,speed,lateral_acc,speed\n"
    "unix time,,m,ft,Hz,deg,deg,m/s,G,m/s\n,,,100: gps,100: gps,100: gps,100: gps,100: gps,calc,200: obd\n"
    + rows("{i},,{s:.1f},{ft:.1f},1,{lat},{lon},14.0,0.1,12.5"),
    "TrackAddict": '# RaceRender Data\n# End Point: 36.58,-121.75 @ -1.00 deg\n"Time","Latitude","Longitude",'
    '"Altitude (m)","Altitude (ft)","Speed (MPH)","Speed (Km/h)","Pressure Altitude (ft)"\n'
    + rows("{i},{lat},{lon},{m:.1f},{ft:.0f},31.3,50.4,7"),
    "Harry's LapTimer": "Harry's GPS LapTimer\nINDEX,TIME,LATITUDE,LONGITUDE,SPEED_KPH,SPEED_MPH,HEIGHT_M,HEIGHT_FT,"
    "DISTANCE_KM,DISTANCE_MILE\n"
    + "".join(
        f"{i},10:00:{i % 60:02},{lat},{lon},50,31.1,{m:.0f},{m / 0.3048:.0f},"
        f"{i * CHORD / 1e3:.3f},{i * CHORD / 1609:.3f}\n"
        for i, (lon, lat, m) in enumerate(LAP)
    ),
    "AiM": '"Format","AIM CSV File"\n"Beacon Markers","83.2","165.9","250","333"\n\n'
    + '"Time","GPS_Speed","GPS_Latitude","GPS_Longitude","GPS_Altitude"\n' * 2
    + '"sec","km/h","°","°","ft"\n"","1","2","3","4"\n\n'
    + rows('"{i}","50","{lat}","{lon}","{ft:.1f}"'),
    "MoTeC": '"Sample Rate","20.000","Hz",,"End Time","95"\n\n"Time","GPS Latitude","GPS Longitude","GPS Altitude",'
    '"Engine RPM","G Force Lat"\n"s","deg","deg","m","rpm","G"\n\n' + rows("{i},{lat},{lon},{m:.1f},6000,0.1"),
    "VBOX": "File created on 31/07/2006 at 09:55:20\n\n[header]\nlatitude\n\n[laptiming]\nStart +60.1 +24.1\n\n"
    "[column names]\nsats time lat long velocity height\n\n[data]\n"
    + rows("008 0955{i:02}.00 {north_minutes:+012.5f} {west_minutes:+012.5f} 050.010 {m:+08.2f}"),
    "Qstarz": "INDEX,RCR,TIME,VALID,LATITUDE,N/S,LONGITUDE,E/W,HEIGHT,SPEED,DISTANCE\n"
    + rows("{i},T,10:00:00,SPS,{latsize},{latside},{lonsize},{lonside},{m:.3f} M,50.123 km/h,13.96 M"),
    "Columbus": "INDEX,TAG,DATE,TIME,LATITUDE N/S,LONGITUDE E/W,HEIGHT,SPEED,HEADING,VOX\n"
    + rows("{i}\0\0\0,T,090421,061051,{latsize}{latside},0{lonsize}{lonside},{m:.0f}\0\0,50\0\0,0\0\0,\0\0\0\0"),
    "descriptions and rates": "time,lat,lon,altitude\nTime of day,Latitude of the car,Longitude of the car,By GPS\n"
    "10,10,10,1\ns,degrees_north,degrees_east,ft\n" + rows("{i},{lat},{lon},{ft:.1f}"),
    "units above the names": "deg,deg,ft\nlat,lon,altitude\n" + rows("{lat},{lon},{ft:.1f}"),
    "a column of units": "lat,lon,altitude,altitude_unit\n" + rows("{lat},{lon},{ft:.1f},ft"),
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_a_loggers_table_gives_its_lap_and_its_climb(tmp_path, route, logger):
    track, road = Track.from_file(write(tmp_path / "t", LOGGERS[logger])), route(LOGGERS[logger])
    assert track.length == pytest.approx(400 * np.pi, rel=1e-3)
    np.testing.assert_allclose(track.position(track.length / 4), [-200, 200], atol=1)  # so it is not mirrored
    assert (road.length, road.heights[-1]) == (pytest.approx(89 * CHORD, rel=3e-3), pytest.approx(30, abs=1))


def test_a_repeated_header_of_several_rows_sets_laps_apart(tmp_path):
    header = "x,y\nm,m\nsurvey,survey\n"
    path = write(tmp_path / "t", header + csv(CIRCLE) + header + csv(CIRCLE / 2))
    track = Track.from_file(path, circuit=2)
    assert track.length == pytest.approx(200 * np.pi, rel=1e-4)
    assert "lines taken as part of the header: 3" in track.notes


HEMISPHERES = {
    "LATITUDE,N/S,LONGITUDE,E/W": "{latsize},{latside},{lonsize},{lonside}",
    "signed_too,lat,NS,lon,EW": "1,{lat},{latside},{lon},{lonside}",
    "lon_dir,lat_dir,lat,lon": "{lonside},{latside},{latsize},{lonsize}",
    "Latitude,Latitude N/S,Longitude,Longitude E/W": "{latsize},{latside},{lonsize},{lonside}",
    "lat,hemisphere,lon,hemisphere": "{latsize},{latside},{lonsize},{lonside}",
    "lat,lon,alt,a,b": "{latsize},{lonsize},{m},{latside},{lonside}",
    "lat,lon,platform_index": "{lat},{lon},B",
    "lat,,lon,,time": "{latnmea},{latside},{lonnmea},{lonside},{i}",
    "lat,lon": "{latside}{latsize},{lonside} {lonsize}",
    "Lat,Lon": "{latsize}° {latside},{lonsize}°{lonside}",
    "latitude,longitude": "{latside} {latdm},{lonside} {londm}",
    "GPSLatitude;GPSLongitude": "{latdms}{latside};{londms} {lonside}",
    "lat,lon,heading": "{lat}°,{lon}°,W",
}


@pytest.mark.parametrize("header", HEMISPHERES)
def test_a_hemisphere_is_read_wherever_it_stands(header):
    for points in (
        LAP[::9],
        LAP[::9] * [-1, -1, 1],
        np.array(degrees(np.column_stack([CIRCLE, CIRCLE])[::9, :3], 0, 51)),
    ):
        found = parse(f"{header}\n{rows(HEMISPHERES[header], points)}".encode(), None, "circuit", None)
        np.testing.assert_allclose(table_line(found)[:, :2], points[:, :2], atol=3e-7)


@pytest.mark.parametrize(
    "content",
    ["Lat (°S),Lon (°W)\n33.4,70.7\n", "lat,lon\ndeg S,deg W\n33.4,70.7\n", "lat,NS,lon,EW\n33.4,south,70.7,West\n"],
)
def test_a_hemisphere_may_stand_in_the_header_or_be_a_word(content):
    assert table_line(parse(content.encode(), None, "circuit", None))[0, :2].tolist() == [-70.7, -33.4]


@pytest.mark.parametrize(
    "content",
    [
        "Road 7 of 12\ndistance,limit,grade,stop\n0 m, 36 km/h, 0 %\n800 m, 72 km/h, 5 %, 20 s\n2 km, 0, 0, 60 s\n",
        "distance,limit,grade,stop\n0 m,36 km/h,0 %,0\n800m,20 m/s,5%,20 s\n2 km,0,0,1 min\n",
        "distance;limit;grade;stop\n0;22,3694 mph;0°;\n0,8 km;72km/h;2,8624°;20s\n2 km;0;0°;60s\n",
        "distance_m,limit_kmh,elevation,stop_s\n0 m,36,100',0\n800 m,72,100',20\n2000 m,0,296.85',60\n",
        "distance_km,distance_m,limit_mph,limit_kmh,grade_deg,grade_percent,stop_s,stop_min\n"
        "0,0,22.4,36,0,0,0,0\n0.8,800,44.7,72,2.86,5,20,0.33\n2,2000,0,0,0,0,60,1\n",
        "distance_m,distance_mi,limit_kmh,grade_percent,stop_s\n0,,36,0,0\n800,,72,5,20\n2000,,0,0,60\n",
    ],
    ids=["below a title", "in cells", "with decimal commas", "feet", "twice", "twice, once empty"],
)
def test_units_may_stand_in_the_cells_and_a_quantity_in_two(route, content):
    found = route(content)
    read = found.length, *found.stop_positions, *found.stop_times, *found.limit([9, 900]), found.grade(900)
    assert read == pytest.approx((2000, 800, 2000, 20, 60, 10, 20, 0.05), rel=1e-4)


def test_a_drive_cycle_in_two_units(route):
    speeds = np.array([0, 10, 10, 0])
    found = route(csv(table(time_s=[0, 10, 30, 40], speed_mph=(speeds / 0.44704).round(1), speed_kmh=3.6 * speeds)))
    assert found.length == pytest.approx(300)


DOUBTFUL = {
    "line 2: the longitude's hemisphere must be E or W, not '-1'": "lat,lon,lon_sign\n50,8,-1\n50.1,8,-1\n",
    "line 3: the longitude's hemisphere must be E or W, not 'O'": "lat,N/S,lon,E/W\n50,N,8,E\n50.1,N,8,O\n",
    "line 3: the longitude 8.1 lacks its hemisphere": "lat,N/S,lon,E/W\n50,N,8,W\n50.1,N,8.1,\n",
    "line 2: the longitude 8.0E has another hemisphere": "lat,lon,E/W\n50,8.0E,W\n50.1,8.0E,W\n",
    "line 2: the longitude 50.0N must be E or W; are the columns swapped": "lon,lat\n50.0N,8.0E\n50.1N,8.0E\n",
    "line 2: 'W' may be the longitude's hemisphere, or a heading": "lat,lon,dir\n50,8,W\n50,7.9,W\n",
    "line 2: the longitude -8 may be E or W": "lat,lon (W)\n50,-8\n50,-7.9\n",
    "line 3: the latitude 4870.1N is neither": "lat,lon\n4807.1N,1131.0E\n4870.1N,1131.0E\n",
    "line 3: the elevation is '400 ft', but its column is in m": "s_m,ele_m\n0,120 m\n900,400 ft\n",
    "line 4: the distance 1200 has no unit": "distance,ele_m\n0,1\n0.8 km,2\n1200,3\n",
    "line 3: the elevation must be a finite number, not '9 fathoms'": "s_m,ele\n0,12 m\n900,9 fathoms\n",
    "line 3: 1,200 m seems to have a thousands separator": 'distance,ele_m\n0 m,1\n"1,200 m",2\n',
    "line 3: 'ele_.*' is .*, but 'ele_.*' is .*columns=": "s_m,ele_m,ele_ft\n0,100,328\n900,110,390\n",
    "line 3: 'stop_.*' is .*, but": "s_m,stop_s,stop_min\n0,30,\n500,,2\n900,5,\n",
    "cannot tell what 'elevation fathoms' is": "s,limit,elevation\nm,km/h,fathoms\nmap,sign,map\n0,50,1\n900,50,2\n",
    "line 3: the distance must be a finite number": "distance,limit\nm,km/h\n#N/A,#N/A\n0,50\n900,50\n",
}


@pytest.mark.parametrize("message", DOUBTFUL)
def test_a_doubtful_table_is_refused_with_the_line_and_the_value(route, message):
    with pytest.raises(InputError, match=message):
        route(DOUBTFUL[message])
