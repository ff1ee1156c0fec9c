# What a unit test needs of braidctl.
cuts = declare_dependency(
  link_with: static_library('cuts', 'ctl/base/names.c', 'ctl/doctor/doctor_cuts.c',
                            'ctl/doctor/findings.c', dependencies: common),
)
ctl = declare_dependency(
  sources: files(
    'ctl/base/arguments.c', 'ctl/base/client.c', 'ctl/base/render.c',

    'ctl/doctor/doctor.c', 'ctl/doctor/doctor_access.c', 'ctl/doctor/doctor_bypass.c',
    'ctl/doctor/doctor_changes.c', 'ctl/doctor/doctor_faults.c', 'ctl/doctor/doctor_links.c',
    'ctl/doctor/doctor_mesh.c', 'ctl/doctor/doctor_routes.c', 'ctl/doctor/doctor_tunnel.c',

    'ctl/authority.c', 'ctl/bind.c', 'ctl/first_files.c', 'ctl/history.c',
    'ctl/invite.c', 'ctl/local.c',
    'ctl/main.c', 'ctl/map.c', 'ctl/reload.c', 'ctl/remote.c', 'ctl/streams.c', 'ctl/topology.c',
  ),
  dependencies: [cuts, keyfile, libmnl, map, dependency('libnftables')],
)

event_queue = declare_dependency(
  link_with: static_library('event_queue', 'sim/event_queue.c', dependencies: common),
)
virtual_network = declare_dependency(
  dependencies: [core, event_queue, map],
  link_with: static_library('network', 'sim/link.c', 'sim/network.c',
                            'sim/node.c', 'sim/survey.c',
                            'sim/traffic.c', dependencies: core),
)
sim = declare_dependency(
  sources: files('sim/demands.c', 'sim/draw.c', 'sim/experiment.c',
                 'sim/main.c', 'sim/what_if.c'),
  dependencies: [map, virtual_network],
)

medium = declare_dependency(
  dependencies: common,
  link_whole: static_library('medium', 'lab/medium/cross_traffic.c', 'lab/medium/cubic_window.c',
                             'lab/medium/frame.c', 'lab/medium/medium.c', 'lab/medium/pipe.c',
                             dependencies: common),
)
subdir('lab/simulator')
emulator = declare_dependency(sources: files('lab/emulator/lane.c', 'lab/emulator/main.c'),
                              dependencies: medium)
lab_sources = files(
  'lab/pack.py', 'lab/braid_lab/cli.py', 'lab/braid_lab/conditions.py', 'lab/braid_lab/demo.py',
  'lab/braid_lab/emulator.py', 'lab/braid_lab/internet.py', 'lab/braid_lab/lab.py',
  'lab/braid_lab/node_config.py', 'lab/braid_lab/plain_paths.py', 'lab/braid_lab/plan.py',
  'lab/braid_lab/scenario.py', 'lab/braid_lab/simulation.py', 'lab/braid_lab/system.py',
  'lab/braid_lab/topology.py', 'lab/braid_lab/wiring.py',
)

subdir('radio')
