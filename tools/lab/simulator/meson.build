simulator = declare_dependency(
  sources: files(
    'world/clock.c', 'world/machine.c', 'world/process.c', 'world/thread.c',

    'hosts/bbr.c', 'hosts/cubic.c', 'hosts/flow.c', 'hosts/meter.c', 'hosts/packet.c',
    'hosts/tcp.c', 'hosts/tcp_receiver.c', 'hosts/tcp_sender.c', 'hosts/traffic.c',

    'actions.c', 'main.c', 'plan.c',
  ),
  compile_args: '-Wno-unused-parameter',
  dependencies: [event_queue, medium, sodium, dependency('dl')],
)

# A plane's module is its shipped code, with the calls that node/ names sent there instead.
simulated_planes = {}
foreach plane, parts : {
  'dataplane': [['dpdk.c', 'kernel.c', 'port.c', 'tunnel_socket.c'],
                declare_dependency(sources: files('../../../dataplane/main.c'),
                                   dependencies: dataplane)],
  'controlplane': [['controlplane.c'], daemon],
}
  sources = []
  # A module keeps to its own copy of common/, though the simulator exports another.
  link_args = ['-Wl,-Bsymbolic']
  foreach name : ['service.c', 'threads.c'] + parts[0]
    sources += files('node' / name)
    foreach line : import('fs').read('node' / name).split('\n')
      if line.startswith('WRAP(')
        link_args += '-Wl,--wrap=' + line.substring(5, -2)
      endif
    endforeach
  endforeach
  simulated_planes += {plane: declare_dependency(sources: sources, link_args: link_args,
                                                 compile_args: '-Wno-unused-parameter',
                                                 dependencies: parts[1])}
endforeach
