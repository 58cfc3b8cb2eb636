version: 1
title: An anchored emergency call survives a handover from LTE to CS
clauses: [TS 24.237 A.17.2, TS 24.237 A.17.3, TS 23.167 7.1.1, TS 23.167 7.1.3, TS 23.167 7.2,
          TS 23.167 7.6.1, TS 23.167 6.2.2, TS 23.167 6.2.3]
steps:
  - dial: {number: "112", at: "39.3,-98.4"}
  - expect: {state: connected, anchored: true, key: esqk, callback: own, location: "39.3,-98.4"}
  - handover
  - expect: {transfer: succeeded, domain: cs, psap_calls: 1, psap_state: active}
  - move: 39.31,-98.38
  - locate
  - expect: {location: "39.31,-98.38"}
  - hangup
  - expect: {state: released, psap_state: released}
messages:
  - ue > epc ATTACH REQUEST | emergency
  - ue > pcscf > icscf REGISTER | contact.sos
  - icscf > hss UAR | emergency_registration
  - scscf > hss MAR
  - scscf > icscf > pcscf > ue 401 | www_authenticate.algorithm=AKAv1-MD5
  - ue > pcscf > icscf > scscf REGISTER | authorization.response
  - scscf > hss SAR
  - pcscf > ue 200
  - ue > pcscf INVITE | request_uri=urn:service:sos
  - pcscf > pcrf AAR | service_urn=sos
  - pcscf > ecscf > eatf > ecscf INVITE | p_asserted_identity~tel:+
  - ecscf > lrf Retrieve Location
  - lrf > ecscf Return Location | esqk
  - ecscf > psap INVITE | esqk, pidf_lo
  - psap > ecscf > eatf > ecscf > pcscf > ue 200
  - ue > pcscf > ecscf > eatf > ecscf > psap ACK
  - psap > lrf Location Request | initial
  - epc > msc PS to CS Request | emergency
  - msc > icscf > eatf INVITE | request_uri~tel:+, contact.instance_id~urn:gsma:imei
  - eatf > ecscf re-INVITE | sdp.origin.session_version=2
  - ecscf > lrf Location Update | access.domain=DOMAIN_CS
  - ecscf > psap re-INVITE
  - psap > ecscf > eatf 200
  - eatf > icscf > msc 200
  - msc > icscf > eatf ACK
  - eatf > ecscf > pcscf > ue BYE
  - psap > lrf Location Request | !initial
  - lrf > gmlc LCS Service Request
  - gmlc > msc PSL
  - ue > msc DISCONNECT
  - msc > icscf > eatf > ecscf > psap BYE
also:
  - [ue > msc HANDOVER COMPLETE, msc > gmlc SLR | lcs_event~HANDOVER, msc > gmlc SLR | lcs_event~RELEASE]
  - [psap > ecscf 200 | sdp.origin.session_version=1, ecscf > lrf Call Released]
  - [ecscf > pcscf BYE, pcscf > pcrf STR, pcrf > epc RAR | charging_rule_remove]
