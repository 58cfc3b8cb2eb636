# The built-in lab. Its places, operators and numbers are fictional, and none can be dialled.
version: 1

networks:
  serving:
    mcc: "001"
    mnc: "01"
    emergency_numbers: {"15": ambulance, "17": police, "18": fire}
  # Its subscribers roam here by S8HR. 17 is one of its own services, and clashes with the police.
  home:
    mcc: "001"
    mnc: "02"
    service_codes: ["17"]
    visited_numbers: {serving: ["15", "18"]}
  partner:
    mcc: "001"
    mnc: "03"
    ims_interconnect: true

subscribers:
  domestic: {imsi: "001010000000000", msisdn: "+15550000000", count: 1000000}
  barred: {imsi: "001010001000000", msisdn: "+15551000000", count: 100000, barred: true}
  no-vcc: {imsi: "001010001100000", msisdn: "+15551100000", count: 100000, vcc: false}
  no-credentials: {imsi: "001010001200000", count: 100000, provisioned: false}
  roamer: {imsi: "001020000000000", msisdn: "+15551200000", count: 100000, network: home}
  roamer-no-msisdn: {imsi: "001020000100000", count: 100000, network: home}
  partner: {imsi: "001030000000000", msisdn: "+15551300000", count: 100000, network: partner}
  restricted:
    imsi: "001030000100000"
    msisdn: "+15551400000"
    count: 100000
    network: partner
    roaming_barred: true

# The built-in boundaries name north, south, county and fire.
psaps:
  north: {alternate: south}
  south: {alternate: north}
  county: {kind: legacy}

access_points:
  library:
    id: "02:00:00:00:00:01"
    lat: 39.31
    lon: -98.45
    civic: {country: US, a1: KS, a3: Northtown, rd: Example, sts: Street, hno: "1"}
  station:
    id: "02:00:00:00:00:02"
    lat: 39.11
    lon: -98.35

lines:
  farm:
    id: line-0001
    lat: 39.05
    lon: -98.5
    civic: {country: US, a1: KS, a3: Southtown, rd: Sample, sts: Road, hno: "200"}
