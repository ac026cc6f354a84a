# A load curve: the mean power of the step before each time.
name: Enedis
preamble: [Courbe de charge, Consommation]
time: Horodate
clock: Europe/Paris
label: end
load: Valeur
