# Checked against a weather download's first lines, as another project quotes them; PV was not
# checked.
# The third line repeats the request, with the place and the system's size.
name: Renewables.ninja PV
preamble: [Renewables.ninja Solar PV, '\bcapacity["\s:]+(?P<system_kw>\d+(\.\d+)?)']
time: time
clock: UTC
label: start
generation: electricity
unit: kW
---
# A country's capacity factors.
name: Renewables.ninja PV
preamble: 'Renewables.ninja[^\n]*\bPV\b'
time: time
clock: UTC
label: start
generation: NATIONAL
unit: kW
---
name: Renewables.ninja weather
preamble: 'Renewables.ninja(?:.*\blat["\s:]+(?P<latitude>-?[\d.]+).*\blon["\s:]+(?P<longitude>-?[\d.]+))?'
time: time
clock: UTC
label: start
ghi: swgdn
---
name: Renewables.ninja weather
preamble: 'Renewables.ninja(?:.*\blat["\s:]+(?P<latitude>-?[\d.]+).*\blon["\s:]+(?P<longitude>-?[\d.]+))?'
time: time
clock: UTC
label: start
ghi: "*radia*_surface"
