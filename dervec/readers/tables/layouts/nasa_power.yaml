# Checked against pvlib's iotools.get_nasa_power, for what a time marks; the first lines only as
# other projects quote them.
# Hourly data are in local solar time, unless UTC was asked for. The unit depends on the community.
name: NASA POWER
preamble:
  - 'Longitude(?:.*?region = (?P<elevation>-?[\d.]+))?'
  - 'ALLSKY_SFC_SW_DWN[^\n]*\((?P<unit>[^()\n]+)\)'
time: {year: YEAR, month: MO, day: DY, hour: HR}
clock: solar
label: start
ghi: ALLSKY_SFC_SW_DWN
---
name: NASA POWER
preamble:
  - 'Longitude(?:.*?region = (?P<elevation>-?[\d.]+))?'
  - 'ALLSKY_SFC_SW_DWN[^\n]*\((?P<unit>[^()\n]+)\)'
  - 'Dates[^\n]*\bUTC'
time: {year: YEAR, month: MO, day: DY, hour: HR}
clock: UTC
label: start
ghi: ALLSKY_SFC_SW_DWN
---
name: NASA POWER
data: irradiance
match: [YEAR, MO, DY, HR, ALLSKY_SFC_SW_DWN]
refuse: It lacks the first lines, which give its clock and unit. Download it again, or give its clock, ghi and unit in data.layout.
