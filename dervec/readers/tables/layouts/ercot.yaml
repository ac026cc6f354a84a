# Checked against gridstatus's Ercot reader; times, flags and types of point, not the unit.
# Settlement point prices, as daily files or as yearly workbooks with a sheet a month.
name: ERCOT day-ahead
time: [Delivery Date, Hour Ending]
date_order: mdy
clock: America/Chicago
label: end
repeated: "*Flag"
id: Settlement Point
price: Settlement Point Price
unit: per MWh
---
name: ERCOT day-ahead
time: [Delivery Date, Hour Ending]
date_order: mdy
clock: America/Chicago
label: end
repeated: "*Flag"
id: Bus Name
price: LMP
unit: per MWh
---
# A load zone has a second, energy-weighted price under the same name, of type LZEW or LZ_DCEW.
name: ERCOT real-time
time: {date: Delivery Date, hour: Delivery Hour, period: Delivery Interval}
period_minutes: 15
date_order: mdy
clock: America/Chicago
label: end
repeated: "*Flag"
id: Settlement Point Name
price: Settlement Point Price
unit: per MWh
where: {Settlement Point Type: [HU, SH, AH, LZ, LZ_DC, "*RN", PUN]}
