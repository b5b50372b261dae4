# An energy co-operative: thirty homes behind three relays. docs/co-operative.md sets it up.
name: co-operative
period: 15m
deadline: 2m # how long a home has to report
grace: 10m # how much longer the server waits for a relay
align: true # rounds open on the quarter hour, and an outage of up to a week is caught up
attendance: private # the server learns how many homes reported, and not which
collusion: 3 # this many homes may side with a relay or the server

server:
  address: hub.example.org:8883

relays:
  - { name: north, address: north.example.org:8883, devices: 10 } # the homes north-1 to north-10
  - { name: south, address: south.example.org:8883, devices: 10 }
  - { name: east, address: east.example.org:8883, devices: 10 }

channels:
  # How far a home's meter rose in the quarter hour. 10 kWh in that time is 40 kW.
  energy: { type: number, min: 0, max: 10, step: 0.001, unit: kWh, take: increase }
