# Checked against the publisher's code in the repository open-meteo/open-meteo
# (Sources/App/Helper/Writer/CsvWriter.swift); the first lines, the form of headers and the clock
# only.
# Radiation is the mean of the step before its time, at the one offset that the first lines give.
name: Open-Meteo
preamble: utc.offset.seconds
time: time
label: end
ghi: shortwave_radiation (W*
blanks: gap
---
name: Open-Meteo
preamble: utc.offset.seconds
time: time
label: instant
ghi: shortwave_radiation_instant (W*
blanks: gap
---
# For a column that is named after its weather model, and chosen by data.irradiance_column.
name: Open-Meteo
data: irradiance
preamble: utc.offset.seconds
match: shortwave_radiation*
label: end
blanks: gap
---
name: Open-Meteo
data: irradiance
match: [location_id, time]
preamble:
  - utc.offset.seconds
  - '\n\d+(?:,[^,\n]*){3},(-?\d+),.*\n\d+(?:,[^,\n]*){3},(?!\1,)'
refuse: Its places keep different clocks. Download it again with the time zone GMT.
