# Checked against other projects' readers and fixtures; no download was opened.
# Slovenia's portal. No header has a unit: A+ and A- are in kWh, and P+ and P- in kW.
name: Moj elektro
time: "*asovna zna*ka"
clock: Europe/Ljubljana
label: end
id: Merilno mesto
load: Energija A+
export: Energija A-
unit: kWh
