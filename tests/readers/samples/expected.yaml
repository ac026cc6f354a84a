# Each sample is made up. `hours` are its series from `first` on: kWh, W/m², kWh for each kW, or
# a price per MWh. Samples are read in a zone that is not theirs, unless they give a `timezone`.
aemo.csv:
  layout: AEMO
  data: wholesale
  first: 2023-10-28T15:00Z
  hours:
    NSW1: [41, 55, 69, 83]
ausgrid.csv:
  layout: Ausgrid
  data: meters
  first: 2012-06-30T14:00Z
  hours:
    '1': [2.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5,
      0.5, 0.5, 0.5, 0.5, 1.25]
caiso_mw.csv:
  layout: CAISO OASIS
  data: wholesale
  first: 2023-11-05T07:00Z
  hours:
    HUB_A: [40, 54, 68, 82]
caiso_prc.csv:
  layout: CAISO OASIS
  data: wholesale
  first: 2023-11-05T07:00Z
  hours:
    HUB_A: [40, 54, 68, 82]
caiso_value.csv:
  layout: CAISO OASIS
  data: wholesale
  first: 2023-11-05T07:00Z
  hours:
    HUB_A: [40, 54, 68, 82]
csv_agile_C_London.csv:
  layout: Octopus Agile
  data: wholesale
  first: 2023-10-28T23:00Z
  hours:
    London: [110, 250, 390, 530]
enedis.csv:
  layout: Enedis
  data: meters
  first: 2023-10-28T23:00Z
  hours:
    enedis: [0.401, 0.415, 0.429, 0.443]
entsoe_newer.csv:
  layout: ENTSO-E
  data: wholesale
  first: 2023-10-28T23:00Z
  hours:
    BZN|DE-LU: [43, 57, 71, 85]
entsoe_older.csv:
  layout: ENTSO-E
  data: wholesale
  first: 2023-10-28T23:00Z
  hours:
    entsoe_older: [40, 54, 68, 82]
ercot_buses.csv:
  layout: ERCOT day-ahead
  data: wholesale
  first: 2023-03-12T06:00Z
  hours:
    BUS_1: [40, 54, 68, 82]
ercot_day_ahead.csv:
  layout: ERCOT day-ahead
  data: wholesale
  first: 2023-11-05T05:00Z
  hours:
    HB_NORTH: [40, 54, 68, 82]
    LZ_WEST: [50, 64, 78, 92]
ercot_real_time.csv:
  layout: ERCOT real-time
  data: wholesale
  first: 2023-11-05T05:00Z
  hours:
    LZ_WEST: [43, 57, 71, 85]
nasa_power.csv:
  layout: NASA POWER
  data: irradiance
  first: 2023-06-14T00:00Z
  hours:
    nasa_power: [300, 314, 328]
nasa_power_bare.csv: {layout: NASA POWER, data: irradiance, refused: lacks the first lines}
nasa_power_utc_mj.csv:
  layout: NASA POWER
  data: irradiance
  first: 2023-06-14T10:00Z
  hours:
    nasa_power_utc_mj: [300, 314, 328]
ninja_country.csv:
  layout: Renewables.ninja PV
  data: pv
  first: 2023-06-14T10:00Z
  hours:
    ninja_country: [0.3, 0.314, 0.328]
ninja_pv.csv:
  layout: Renewables.ninja PV
  data: pv
  first: 2023-06-14T08:00Z
  hours:
    ninja_pv: [0.3, 0.314, 0.328]
ninja_radiation_surface.csv:
  layout: Renewables.ninja weather
  data: irradiance
  first: 2023-06-14T08:00Z
  hours:
    ninja_radiation_surface: [300, 314, 328]
ninja_swgdn.csv:
  layout: Renewables.ninja weather
  data: irradiance
  first: 2023-06-14T08:00Z
  hours:
    ninja_swgdn: [300, 314, 328]
nord_pool_elspot.csv:
  layout: Nord Pool
  data: wholesale
  first: 2023-10-28T23:00Z
  hours:
    SYS: [40, 54, 68, 82]
    Kr.sand: [50, 64, 78, 92]
nord_pool_portal.csv:
  layout: Nord Pool
  data: wholesale
  first: 2023-10-28T23:00Z
  hours:
    SE3: [43, 57, 71, 85]
    NO1: [53, 67, 81, 95]
nord_pool_two_header_rows.csv:
  layout: Nord Pool
  data: wholesale
  first: 2023-03-26T00:00Z
  hours:
    SE3: [40, 54, 68, 82]
    NO1: [50, 64, 78, 92]
nsrdb.csv:
  layout: NSRDB
  data: irradiance
  first: 2023-06-14T17:00Z
  hours:
    nsrdb: [300, 314, 328]
nyiso_damlbmp_zone.csv:
  layout: NYISO
  data: wholesale
  first: 2023-11-05T04:00Z
  hours:
    CAPITL: [40, 54, 68, 82]
    N.Y.C.: [50, 64, 78, 92]
nyiso_realtime_zone.csv:
  layout: NYISO
  data: wholesale
  first: 2023-11-05T04:00Z
  hours:
    WEST: [51, 65, 79, 93]
octopus_api.csv:
  layout: Octopus Agile
  data: wholesale
  first: 2023-10-28T23:00Z
  hours:
    octopus_api: [110, 250, 390, 530]
octopus_rates.csv:
  layout: Octopus Agile
  data: wholesale
  first: 2023-10-28T23:00Z
  hours:
    octopus_rates: [110, 250, 390, 530]
open_meteo.csv:
  layout: Open-Meteo
  data: irradiance
  first: 2023-06-14T08:00Z
  hours:
    open_meteo: [303, 317, 331]
open_meteo_instant.csv:
  layout: Open-Meteo
  data: irradiance
  first: 2023-06-14T08:00Z
  hours:
    open_meteo_instant: [307, 321, 328]
open_meteo_places.csv:
  layout: Open-Meteo
  data: irradiance
  first: 2023-06-14T10:00Z
  hours:
    '0': [300, 314, 328]
    '1': [310, 324, 338]
open_meteo_two_clocks.csv: {layout: Open-Meteo, data: irradiance, refused: different clocks}
pjm_day_ahead.csv:
  layout: PJM
  data: wholesale
  first: 2023-11-05T04:00Z
  hours:
    PJM-RTO: [40, 54, 68, 82]
pjm_day_ahead_versions.csv:
  layout: PJM
  data: wholesale
  first: 2023-11-05T04:00Z
  hours:
    PJM-RTO: [40, 54, 68, 82]
pjm_real_time.csv:
  layout: PJM
  data: wholesale
  first: 2023-03-12T05:00Z
  hours:
    PJM-RTO: [40, 54, 68, 82]
pjm_real_time_versions.csv:
  layout: PJM
  data: wholesale
  first: 2023-11-05T04:00Z
  hours:
    PJM-RTO: [40, 54, 68, 82]
pvgis_flat.csv:
  layout: PVGIS hourly
  data: irradiance
  first: 2023-06-14T10:00Z
  hours:
    pvgis_flat: [300, 314, 328]
pvgis_flat_parts.csv:
  layout: PVGIS hourly
  data: irradiance
  first: 2023-06-14T10:00Z
  hours:
    pvgis_flat_parts: [300, 314, 328]
pvgis_power.csv:
  layout: PVGIS hourly
  data: pv
  first: 2023-06-14T10:00Z
  hours:
    pvgis_power: [0.3, 0.314, 0.328]
pvgis_tilted.csv: {layout: PVGIS hourly, data: irradiance, refused: tilted}
pvgis_typical_year.csv:
  layout: PVGIS
  data: irradiance
  first: 2023-06-14T10:00Z
  hours:
    pvgis_typical_year: [300, 314, 328]
pvwatts.csv:
  layout: PVWatts
  data: pv
  first: 1990-06-14T17:00Z
  hours:
    pvwatts: [0.3, 0.314, 0.328]
  timezone: America/Denver
resstock.csv:
  layout: ResStock
  data: meters
  first: 2023-10-29T06:00Z
  hours:
    '7': [1.72, 2.28, 2.84, 3.4]
resstock_with_units.csv:
  layout: ResStock
  data: meters
  first: 2023-10-29T06:00Z
  hours:
    '7': [1.72, 2.28, 2.84, 3.4]
smard_english.csv:
  layout: SMARD
  data: wholesale
  first: 2023-10-28T23:00Z
  hours:
    Germany/Luxembourg: [43, 57, 71, 85]
smard_english_one_zone.csv:
  layout: SMARD
  data: wholesale
  first: 2023-03-26T00:00Z
  hours:
    France: [40, 54, 68, 82]
smard_german.csv:
  layout: SMARD
  data: wholesale
  first: 2023-10-28T23:00Z
  hours:
    Deutschland/Luxemburg: [40, 54, 68, 82]
    Dänemark 1: [50, 64, 78, 92]
smard_one_zone.csv:
  layout: SMARD
  data: wholesale
  first: 2023-03-26T00:00Z
  hours:
    Belgien: [40, 54, 68, 82]
solaranywhere.csv:
  layout: SolarAnywhere
  data: irradiance
  first: 2023-06-14T15:00Z
  hours:
    solaranywhere: [301, 315, 329]
enedis_flat.csv:
  layout: Enedis
  data: meters
  first: 2024-01-08T23:00Z
  hours:
    '01234567890123': [0.6, 0.2]
knmi.csv:
  layout: KNMI
  data: irradiance
  first: 2022-06-01T09:00Z
  hours:
    '998': [500, 600, 800, 700]
moj_elektro.csv:
  layout: Moj elektro
  data: meters
  first: 2024-01-08T23:00Z
  hours:
    9-1: [1.0]
nyiso_custom_dispatch.csv:
  layout: NYISO
  data: wholesale
  first: 2023-06-14T04:00Z
  hours:
    WEST: [30]
nyiso_custom_hourly.csv:
  layout: NYISO
  data: wholesale
  first: 2023-11-05T04:00Z
  hours:
    WEST: [40, 54, 68, 82]
