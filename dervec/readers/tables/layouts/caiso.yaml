# Checked against gridstatus's CAISO.get_lmp; columns and interval starts, not the unit.
# The other rows split the same price into energy, congestion and losses.
name: CAISO OASIS
id: NODE
price: MW
unit: per MWh
where: {LMP_TYPE: LMP}
---
name: CAISO OASIS
id: NODE
price: PRC
unit: per MWh
where: {LMP_TYPE: LMP}
---
name: CAISO OASIS
id: NODE
price: VALUE
unit: per MWh
where: {LMP_TYPE: LMP}
