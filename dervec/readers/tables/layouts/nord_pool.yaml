# Checked against other projects' readers of both formats; columns and dates only.
# The data portal. The header names the clock.
name: Nord Pool
match: Delivery End (*
time: Delivery Start (*
date_order: dmy
label: start
price: "* Price (*"
across: zones
unit: per MWh
blanks: gap
---
# The older Elspot files, whose column of dates has no name.
name: Nord Pool
preamble: Elspot Prices in (?P<unit>\w+/MWh)
time: [1, Hours]
date_order: dmy
clock: Europe/Oslo
label: start
price: "*"
across: zones
blanks: gap
