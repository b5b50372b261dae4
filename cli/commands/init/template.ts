/** A line that starts with `# ` is prose. One that starts with `#` and no space is a setting, valid once the `#` is gone. */
export const FLEET_TEMPLATE = `# A hushsum fleet: who reports, through which relays, and what is summed.
# It runs on this machine as it is. To use a setting like "#grace: 10s", delete its "#".
# "hushsum plan" checks this file and lists every sum that the server will learn.

name: my-fleet

# How many devices may side with a relay, or with the server, without exposing the others.
# It must be less than the number of devices outside the largest cluster.
collusion: 1

# A round opens every period. This one is short, for trying things out: energy is usually summed every 15m.
period: 10s
# How long devices have to report. 20s by default, or half the period if that is less.
#deadline: 5s
# How long after the deadline the server still waits for a relay.
#grace: 10s

# Rounds open on the clock. While the server is out of reach, relays carry on for up to "backlog", and it catches up.
# To open rounds yourself, delete these two lines and set "period: on-request".
align: true
backlog: 7d

# The server learns how many devices were in each round, but not which. With "named" it lists who was absent,
# and a long history then gives away each device's usual reading.
attendance: private
# A device that has been quiet for this long is named after all, so that you can mend it.
#quietAfter: 1d
# Differential privacy. In a small fleet it drowns the sums: "hushsum plan" shows by how much.
#noise: { epsilon: 1, delta: 1e-6 }

# With recovery, a round succeeds although devices or relays are missing.
# Without it every device must report, and relays hold no key material that could unmask anyone.
#recovery: true
# How many relays finish a round. That many together could also unmask every device. A majority by default.
#threshold: 2
# No sum covers fewer devices than this. By default half the fleet, and never below collusion + 2.
#minDevices: 3
# The key design: auto or cyclic, and without recovery also vandermonde or baseline.
#keys: auto

server:
  # Where the relays reach the server.
  address: 127.0.0.1:8883
  # "external" if that address is an MQTT broker of your own, which the server then joins too.
  #broker: embedded

# At least two relays. Each has the address at which its devices reach it, and its devices.
# A count such as "devices: 4" names them north-1 to north-4.
relays:
  - name: north
    address: 127.0.0.1:8884
    devices: [kitchen, hall]
  - name: south
    address: 127.0.0.1:8885
    devices: [garage, porch]
  - name: east
    address: 127.0.0.1:8886
    devices: [attic, cellar]

# What each device reports. With the file as it is, a reading is {"temp":21.5}.
channels:
  # Count, sum and mean. Readings are rounded to the step.
  temp:
    type: number
    min: -40
    max: 85
    step: 0.1
    unit: °C
    # Also the standard deviation.
    #variance: true
    # Clamp a value outside min to max, and count that. Otherwise the device sits the round out.
    #clip: true

  # The energy used in each round, from a meter's running total: {"meter":{"kWh":8.375}}
  #energy:
    #type: number
    #take: increase
    #source: meter.kWh
    #unit: kWh
    #min: 0
    # The most that one device uses in one round.
    #max: 10
    #step: 0.001

  # A value inside nested JSON, which some devices lack: {"ENERGY":{"Power":230}}
  #power:
    #type: number
    #min: 0
    #max: 3600
    #step: 1
    #source: ENERGY.Power
    #optional: true

  # How many are true: {"occupied":true}, or "ON", or 1
  #occupied:
    #type: boolean

  # How many are in each category: {"mode":"heat"}
  #mode:
    #type: category
    #categories: [heat, cool, off]

  # How many are in each bucket, and quantiles: {"co2":640}
  #co2:
    #type: histogram
    #edges: [0, 600, 800, 1000, 1400, 5000]

  # The same with buckets of equal width: {"humidity":48}
  #humidity:
    #type: histogram
    #min: 0
    #max: 100
    #buckets: 10

  # The mean of each element: {"model":{"values":[0.1,-0.2,0.3,0],"weight":120}}
  # Without the last two keys it is the sum and mean of a plain list: {"model":[0.1,-0.2,0.3,0]}
  #model:
    #type: vector
    #length: 4
    #min: -1
    #max: 1
    #step: 0.001
    #weighted: true
    #maxWeight: 1000
`;
