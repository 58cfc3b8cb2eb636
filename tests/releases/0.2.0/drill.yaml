version: 1
title: lrf is killed during set-up, mid-call and mid-transfer
lab:
  # Short lifetimes, so that the drill can see what was stranded being reclaimed.
  # They, and the traffic, still outlast a restart that takes several seconds.
  timers: {session: 18, ack: 9, transaction: 6}
traffic: {rate: 8, duration: 11, hold: 0.5, seed: 5}
survivors: 2
# A slow way to the PSAPs keeps some calls in set-up and some in transfer at every moment.
throughout:
  - {effect: delay, delay: 0.4, source: ecscf, target: psap}
faults:
  - {at: 2, kill: lrf}
  - {at: 3.5, start: lrf}
expect:
  lost: 0
  dropped_without_fault: 0
  misrouted: any
  without_location: any
  without_fresh_location: any
  slowest_setup_s: 3
  recovery_s: 2
  caught: ">= 1"
