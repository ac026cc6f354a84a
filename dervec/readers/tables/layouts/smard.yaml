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
