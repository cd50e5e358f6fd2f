"""Traffic on shortest paths, as numpy arrays. The simulator and the forecast both use it.

Array shapes are given in these terms:

- A node is a router, or a destination outside the routers.
- A link is an outgoing interface, which has a cost and a capacity.
- An arc is a hop from a node to a neighbour. A point-to-point link has one, and a LAN interface one for each neighbour.
- A column is one destination under one set of costs. Often there is simply a column for each node.
- A slot is one node in one column, numbered `node * columns + column`.
- An entry is one next hop in use, which is an arc in a column.
"""
