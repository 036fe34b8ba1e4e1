"""Four virtual machines on hosts that have room for two each. Time is in hours.

A machine that crashes restarts where it is. The machines of a host that fails move to any host with room.
"""

import math

import srn

HOSTS, ROOM, MACHINES = 3, 2, 4

net = srn.Net("hosts")
host_mttf, machine_mttf = net.param("host_mttf", 4000), net.param("machine_mttf", 700)
repair_hours = net.param("repair_hours", 6)
restart_minutes, move_minutes = net.param("restart_minutes", 5), net.param("move_minutes", 10)

homeless = net.place("homeless")
machines = []
for host in range(HOSTS):
    up, down = net.place(f"up{host}", 1), net.place(f"down{host}")
    live = net.place(f"live{host}", min(ROOM, max(0, MACHINES - ROOM * host)))
    crashed = net.place(f"crashed{host}")
    machines.append(live)

    # An arc whose multiplicity is its own place empties that place.
    guests = {live: live, crashed: crashed}
    net.timed(f"fail{host}", {up: 1, **guests}, {down: 1, homeless: live + crashed}, rate=1 / host_mttf)
    net.timed(f"repair{host}", down, up, rate=1 / repair_hours)
    net.timed(f"crash{host}", live, crashed, rate=1 / machine_mttf, servers=math.inf)
    net.timed(f"restart{host}", crashed, live, rate=60 / restart_minutes, servers=math.inf)
    has_room = (up == 1) & (live + crashed < ROOM)
    net.timed(f"move{host}", homeless, live, rate=60 / move_minutes, servers=1, guard=has_room)

running = net.let("running", sum(machines))
serving = net.let("serving", running >= 3)
net.failure("outage", ~serving)
net.measure("minutes_down", "525600 * steady(not serving)")
