# Checked against other projects' readers of the Energy Stats UK history and the table; columns and
# dates only, and not the API's fields.
# The fields of the API's unit rates. A household pays the price with VAT.
name: Octopus Agile
time: valid_from
clock: UTC
label: start
price: value_inc_vat
unit: p/kWh
---
name: Octopus Agile
time: Period from
date_order: dmy
clock: Europe/London
label: start
price: Agile Import price*
unit: p/kWh
---
# The history from Energy Stats UK, which has no header.
name: Octopus Agile
files: csv_agile*
match: column 5
time: 1
clock: UTC
label: start
id: 4
price: 5
unit: p/kWh
