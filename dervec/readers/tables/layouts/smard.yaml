# Checked against a download in the repository NeilSinclair/electricy-model
# (data/day_ahead_1yr.csv); English only. The German form was not checked.
# The Bundesnetzagentur's wholesale prices, in German or English. A zone with no price has dashes.
name: SMARD
match: Deutschland/Luxemburg*
date_order: dmy
clock: Europe/Berlin
label: start
price: "*[€/MWh]*"
across: zones
blanks: gap
---
name: SMARD
match: Germany/Luxembourg*
date_order: dmy
clock: Europe/Berlin
label: start
price: "*[€/MWh]*"
across: zones
blanks: gap
---
name: SMARD
match: "*[€/MWh]*Auflösung*"
date_order: dmy
clock: Europe/Berlin
label: start
price: "*[€/MWh]*"
across: zones
blanks: gap
---
name: SMARD
match: "*[€/MWh]*resolution*"
date_order: dmy
clock: Europe/Berlin
label: start
price: "*[€/MWh]*"
across: zones
blanks: gap
