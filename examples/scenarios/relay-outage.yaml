# Two of five relays go down and rounds still finish. With a third down they fail, and then resume unaided.
#   hushsum simulate --relays 5 --devices 20 --collusion 3 --rounds 12 --scenario examples/scenarios/relay-outage.yaml
events:
  - { fault: down, relays: [r1, r2], from: 3, to: 9 }
  - { fault: down, relays: [r3], from: 6, to: 8 }
