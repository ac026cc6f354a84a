# Checked against a download in the repository pvlib/pvlib-python (tests/data/test_read_psm4.csv);
# columns, clock and unit.
# NREL's National Solar Radiation Database. Its second line gives the place and the clock.
name: NSRDB
data: irradiance
match: [Year, Month, Day, Hour]
preamble: [latitude, time zone]
label: instant
---
name: NSRDB
data: irradiance
match: [Year, Month, Day, Hour, Minute, DNI]
refuse: It lacks the first two lines, which give its time zone. Download it again, or give its clock and ghi in data.layout.
