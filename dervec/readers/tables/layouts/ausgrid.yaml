# Checked against the reader in the repository pierre-haessig/ausgrid-solar-data (solarhome.py); the
# clock from another project's notes.
# Solar home data: general consumption, controlled load and gross generation, a row a day.
name: Ausgrid
match: Generator Capacity
time: date
date_order: dmy
clock: Australia/Sydney
label: end
id: Customer
load: "*0"
across: times
unit: kWh
kind: Consumption Category
kinds: {GC: load, CL: load, GG: generation}
