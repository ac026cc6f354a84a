# Checked against a download in the repository Renewvia-Energy/Minigrid-Sizing-Tool
# (pvwatts_hourly.csv); it does not state its clock.
# NREL's calculator gives a typical year, in the site's standard time.
name: PVWatts
preamble: 'DC System Size \(kW\)\W+(?P<system_kw>\d+([.,]\d+)?)'
time: {month: Month, day: Day, hour: Hour}
clock: standard
label: start
generation: AC System Output (W)
---
name: PVWatts
data: pv
match: [Month, Day, Hour, AC System Output (W)]
refuse: It lacks the first lines, which give the system's size. Download it again.
---
name: PVWatts
data: irradiance
match: [Month, Day, Hour, AC System Output (W)]
refuse: It holds a system's output, and no GHI. Give it as data.pv.
