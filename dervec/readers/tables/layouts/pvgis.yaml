# Checked against pvlib's iotools.read_pvgis_hourly, and JSON downloads in its repository; columns,
# clock and units.
# The European Commission's PVGIS.
name: PVGIS
ghi: G(h)
clock: UTC
label: sample
---
# An hourly series is for a plane. Only on a flat, fixed one is it the global horizontal irradiance.
name: PVGIS hourly
preamble: ['Slope\W+0(\.0+)? deg', 'Azimuth\W+\d']
time: time
clock: UTC
label: sample
ghi: G(i)
---
name: PVGIS hourly
preamble: ['Slope\W+0(\.0+)? deg', 'Azimuth\W+\d']
time: time
clock: UTC
label: sample
ghi: [Gb(i), Gd(i), Gr(i)]
weather: {dhi: Gd(i)}
---
name: PVGIS hourly
data: irradiance
match: [time, "G*(i)", H_sun]
refuse: It holds the sun on a tilted or tracking plane, and no GHI. Download it again with a slope of 0, or with PV power, and give that as data.pv.
---
name: PVGIS hourly
preamble: 'Nominal power[^\n]*\(kWp\)\W+(?P<system_kw>\d+([.,]\d+)?)'
time: time
clock: UTC
label: start
generation: P
unit: W
---
name: PVGIS hourly
data: pv
match: [time, H_sun]
refuse: It lacks the column P, or the system's size above it. Download it again with PV power.
