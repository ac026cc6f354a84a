# Checked against downloads and legends as other projects quote them.
# The Dutch weather service's hourly station data. The hours count from 1 to 24.
name: KNMI
time: {date: YYYYMMDD, hour: H*}
clock: UTC
label: end
id: STN
ghi: Q
unit: J/cm2
blanks: gap
