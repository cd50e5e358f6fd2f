"""Estimates demands from link loads, and forecasts a change before making it.

The modules, in the order in which one decision passes through them:

- `roles` elects the planner, and `detector` and `backlog` tell it whether any link is congested. None needs numpy.
- `planner` decides when to search, and what to request. It calls the rest.
- `layout` numbers the area's nodes and links, `observation` puts the loads in arrays, and `averaging` smooths them.
- `gravity`, `equations` and `estimate` infer the traffic matrix.
- `model` holds that estimate. `forecast`, `shifts` and `across_areas` give each link's load under other costs.
- `candidates` lists cost changes, `search` chains them into a plan, and `batch` turns the plan into requests.
- `deep_search` goes further where that finds little, and `relief` chooses between the two.
- `leaving` takes traffic off faulty links.
- `release` returns links to the operator's costs, and `diagnosis` says why nothing could be done.

Array shapes use the terms of `trimtab.flow`. Loads, demands and capacities are in bit/s. A utilisation is load over
capacity, so 1.0 is a full link, and the "peak" is the highest utilisation in the area.
"""
