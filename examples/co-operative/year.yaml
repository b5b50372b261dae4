# A year in the life of the fleet beside this file, under virtual time:
#   hushsum simulate examples/co-operative/fleet.yaml --scenario examples/co-operative/year.yaml --rounds 365d --quiet

deviceLinks: { profile: wifi }
relayLinks: { profile: cellular }

# Each machine loses power three or four times a year, on top of the cuts below.
crash: 0.0001
downtime: [1m, 1h]

# A refill every 30 days, sent as parcels.
parcels: true
batchRounds: 2880

events:
  # A home's meter is reset, and another's shows zero for an hour.
  - { fault: meter-reset, devices: north-3, from: 9d }
  - { fault: meter-zero, devices: south-7, from: 12d, for: 1h }
  # A power cut takes a whole street, relay and all.
  - fault: down
    relays: south
    devices: [south-1, south-2, south-3, south-4, south-5, south-6, south-7, south-8, south-9, south-10]
    from: 20d
    after: 40s
    for: 5h
  # The server's uplink is out for three days.
  - { fault: partition, server: true, from: 40d, after: 7m, for: 3d }
  # A 31st home joins.
  - { fault: join, name: north-11, relays: north, from: 75d }
  # The server loses power overnight.
  - { fault: down, server: true, from: 130d, after: 3s, for: 9h }
  # A relay's card dies, and it takes two days to bring a new one.
  - { fault: replace, relays: east, from: 200d, for: 2d }
  # An update breaks a device's firmware. Its relay names it after a day, and somebody comes the day after.
  - { fault: broken-firmware, devices: east-4, from: 280d, for: 2d }
