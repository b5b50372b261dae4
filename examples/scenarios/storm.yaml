# Homes on Wi-Fi behind cellular gateways, on a bad day. It also runs with --network real.
#   hushsum simulate --relays 5 --devices 20 --collusion 3 --rounds 20 --scenario examples/scenarios/storm.yaml
deviceLinks: { profile: wifi, loss: 10% }
relayLinks: { profile: cellular, burstLoss: 10%, burst: 5s }
dropout: 5%
events:
  - { fault: partition, relays: [r2], from: 4, for: 3m }
  - { fault: sleep, devices: [r1-1, r1-2], from: 2, to: 15 }
  - { fault: down, server: true, from: 10, after: 5s, for: 2m }
