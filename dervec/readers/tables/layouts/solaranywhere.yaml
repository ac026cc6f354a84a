# Checked against pvlib's iotools.read_solaranywhere; the first line, the time column and the clock.
# The first line gives the offset and the place, as TMY3's does, and says what the times mark.
name: SolarAnywhere
preamble: ',(?P<utc_offset>-?[\d.]+),(?P<latitude>[^,]+),(?P<longitude>[^,]+),(?P<elevation>-?[\d.]+)(,\D|$)'
time: ObservationTime(LST)
date_order: mdy
ghi: Global Horizontal Irradiance (GHI)*
blanks: gap
