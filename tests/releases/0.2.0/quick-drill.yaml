traffic: {rate: 4, duration: 2, hold: 0}
faults:
  - {at: 0, drain: imrn}
