# Checked against rows quoted in other projects' notes; no download or AEMO document was opened.
# Price and demand files, which keep the market's time all year.
name: AEMO
time: SETTLEMENTDATE
clock: UTC+10
label: end
id: REGION*
price: RRP
unit: per MWh
