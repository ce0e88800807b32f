"""Runs mq-bridge's routes, given as JSON. One route runs to its end; several run until the process is killed."""

import json
import signal
import sys

sys.path.insert(0, sys.argv[1])
import mq_bridge

config = json.loads(sys.argv[2])
routes = [mq_bridge.Route.from_config({name: route}, name) for name, route in config.items()]
if len(routes) == 1:
    routes[0].run()
else:
    for route in routes:
        route.start()
    signal.pause()
