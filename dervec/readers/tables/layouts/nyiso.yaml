# Checked against gridstatus's NYISO reader, and two custom reports in the repository syeoyo/der.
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
---
# The custom reports: by the hour, and for each real-time dispatch, whose intervals are uneven.
name: NYISO
match: "* PTID"
time: Eastern Date Hour
date_order: mdy
clock: America/New_York
label: start
id: "* Name"
price: "* LBMP"
unit: per MWh
---
name: NYISO
match: "* PTID"
time: "* End Time Stamp"
date_order: mdy
clock: America/New_York
label: end
id: "* Name"
price: "* LBMP"
unit: per MWh
