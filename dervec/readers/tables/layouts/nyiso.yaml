# Hourly prices are stamped at their start, and five-minute ones, under the same header, at their end.
name: NYISO
match: PTID
time: Time Stamp
date_order: mdy
clock: America/New_York
label: start
subhourly_label: end
id: Name
price: LBMP*
unit: per MWh
