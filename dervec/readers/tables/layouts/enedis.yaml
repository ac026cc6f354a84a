# Checked against the reader in the repository consometers/sge-tiers-proxy (sgeproxy/streams.py); a
# time is an end only for household meters. The flat export only from other projects' fixtures and
# notes.
# A load curve: the mean power of the step before each time. A production curve is an export.
name: Enedis
preamble: Courbe de charge
time: Horodate
clock: Europe/Paris
label: end
load: Valeur
---
# The flat export, which may also hold reactive power and voltage.
name: Enedis
time: Horodate
clock: Europe/Paris
label: end
id: Identifiant PRM
load: Valeur
kind: [Grandeur m*tier, Unit*]
kinds: {CONS*: load, PROD*: export}
where: {Grandeur physique: [PA, EA, Energie active, Puissance active]}
