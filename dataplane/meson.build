libbpf = dependency('libbpf', version: '>= 1.0')

multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()
xdp_object = custom_target('xdp.bpf.o',
  input: 'xdp.bpf.c',
  output: 'xdp.bpf.o',
  depend_files: 'xdp_maps.h',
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

packet_path = files(
  'edge_input.c', 'egress.c', 'flow.c', 'ingress.c', 'kernel.c', 'mesh_input.c', 'output.c',
  'pending.c', 'relay.c', 'shaper.c', 'steer.c', 'too_big.c', 'udp.c', 'worker.c',
)
ports = files('port.c', 'port_ethdev.c', 'port_xsk.c', 'xdp.c')
tables = files('adjacency.c', 'edge_hosts.c', 'fib.c', 'pathset.c', 'routes.c', 'rules.c')
housekeeping = files('big_buffer.c', 'control.c', 'eal.c', 'events.c', 'flow_count.c', 'links.c',
                     'netlink.c')

# One frame is read as several kinds of header. The only experimental call is IPv4 fragmentation.
packet_args = ['-fno-strict-aliasing', '-fvisibility=hidden', '-DALLOW_EXPERIMENTAL_API']
dataplane_needs = [common, channel, dpdk, libbpf, libmnl, dependency('libxdp'), dependency('threads')]
dataplane = declare_dependency(
  compile_args: packet_args,
  dependencies: dataplane_needs,
  link_with: static_library('dataplane', packet_path, ports, tables, housekeeping, xdp_embedded,
                            c_args: packet_args, dependencies: dataplane_needs),
)
