libbpf = dependency('libbpf', version: '>= 1.0')

multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()
xdp_object = custom_target('xdp.bpf.o',
  input: 'port/xdp.bpf.c',
  output: 'xdp.bpf.o',
  depend_files: 'port/xdp_maps.h',
  command: [find_program('clang'), '-target', 'bpf', '-O2', '-g', '-Wall', '-Wextra', '-Werror',
            '-fdebug-compilation-dir=.', '-I', meson.project_source_root(),
            '-idirafter', '/usr/include' / multiarch,
            '-c', '@INPUT@', '-o', '@OUTPUT@'],
)
xdp_embedded = custom_target('xdp_object.h',
  input: xdp_object,
  output: 'xdp_object.h',
  command: [find_program('xxd'), '-i', '-n', 'xdp_object', '@INPUT@', '@OUTPUT@'],
)

dataplane_sources = files(
  'base/big_buffer.c', 'base/control.c', 'base/eal.c', 'base/events.c', 'base/packet.c',
  'base/rcu.c', 'base/thread.c',

  'port/ethdev.c', 'port/port.c', 'port/setup.c', 'port/tap.c', 'port/udp.c', 'port/xdp.c',
  'port/xsk.c',

  'link/adjacency.c', 'link/echo_input.c', 'link/flow_count.c', 'link/links.c', 'link/output.c',
  'link/shaper.c', 'link/traffic.c',

  'mesh/input.c', 'mesh/pathset.c', 'mesh/payload.c', 'mesh/relay.c',

  'ip/edge_input.c', 'ip/egress.c', 'ip/fib.c', 'ip/flow.c', 'ip/fragments.c', 'ip/gateways.c',
  'ip/ingress.c', 'ip/mss.c', 'ip/pending.c', 'ip/rules.c', 'ip/steer.c', 'ip/too_big.c',

  'kernel/braid0.c', 'kernel/edge_hosts.c', 'kernel/input.c', 'kernel/netlink.c', 'kernel/routes.c',

  'commands.c', 'worker.c',
)

# One frame is read as several kinds of header. The only experimental call is IPv4 fragmentation.
packet_args = ['-fno-strict-aliasing', '-fvisibility=hidden', '-DALLOW_EXPERIMENTAL_API']
dataplane_needs = [common, channel, dpdk, libbpf, libmnl, dependency('libxdp'), dependency('threads')]
dataplane = declare_dependency(
  compile_args: packet_args,
  dependencies: dataplane_needs,
  link_with: static_library('dataplane', dataplane_sources, xdp_embedded,
                            c_args: packet_args, dependencies: dataplane_needs),
)
