# Checked against a download in the repository n-raspi/nseemann-msc-BESS
# (20_data/entsoe_data/CH/DA_60min); the newer portal's columns only from other projects' tests.
# The Transparency Platform. The header names the clock, and days to come are blank.
name: ENTSO-E
time: MTU*
date_order: dmy
label: start
price: Day-ahead Price*
area: BZN*
blanks: gap
---
# The newer portal. Sequence 2 is a second auction, beside the coupled one.
name: ENTSO-E
time: MTU*
date_order: dmy
label: start
id: Area
price: Day-ahead Price*
where: {Sequence: [Without Sequence, "*Sequence 1", "1", ""]}
blanks: gap
