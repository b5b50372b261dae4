# Crashes aimed at the worst moments, slow and full SD cards, key refills, a restored server and forged messages.
#   hushsum simulate --relays 5 --devices 4 --collusion 2 --rounds 60 --scenario examples/scenarios/power-cuts.yaml
loss: 10%
duplicate: 5%
jitter: 200ms
crash: 10%
aim: 80%
kills: 30%
downtime: [100ms, 5s]
sync: 100ms
batchRounds: 25
events:
  - { fault: full-disk, relays: [r4], from: 8, to: 10 }
  - { fault: restore, copy: 15, from: 22, after: 500ms }
  - { fault: second-roster, from: 30, to: 35 }
  - { fault: absurd-round, from: 40, to: 42 }
