# Checked against gridstatus's PJM.get_lmp; columns only.
# Data Miner. The time columns name their clocks, and some downloads keep superseded rows.
name: PJM
match: datetime_beginning_*
date_order: mdy
id: pnode_name
price: total_lmp_da
unit: per MWh
---
name: PJM
match: datetime_beginning_*
date_order: mdy
id: pnode_name
price: total_lmp_da
unit: per MWh
where: {row_is_current: ["true", "1"]}
---
name: PJM
match: datetime_beginning_*
date_order: mdy
id: pnode_name
price: total_lmp_rt
unit: per MWh
---
name: PJM
match: datetime_beginning_*
date_order: mdy
id: pnode_name
price: total_lmp_rt
unit: per MWh
where: {row_is_current: ["true", "1"]}
---
# The settlements' feed has both markets, so data.price_column must choose.
name: PJM
data: wholesale
match: [datetime_beginning_*, pnode_id, total_lmp_da, total_lmp_rt]
date_order: mdy
id: pnode_name
unit: per MWh
