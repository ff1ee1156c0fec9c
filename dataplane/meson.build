libbpf = dependency('libbpf', version: '>= 1.0')

multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()
xdp_embedded = []
foreach name, flags : {'xdp_object': [], 'xdp_tags_object': ['-DREAD_STRIPPED_TAGS']}
  object = custom_target(name + '.bpf.o',
    input: 'port/xdp.bpf.c',
    output: name + '.bpf.o',
    depend_files: ['port/fast_path.h', 'port/xdp_maps.h'],
    command: [find_program('clang'), '-target', 'bpf', '-O2', '-g', '-Wall', '-Wextra',
              get_option('werror') ? ['-Werror'] : [],
              '-fdebug-compilation-dir=.', '-I', meson.project_source_root(),
            '-fdebug-prefix-map=@0@=.'.format(meson.project_source_root()),
              '-idirafter', '/usr/include' / multiarch, flags,
              '-c', '@INPUT@', '-o', '@OUTPUT@'],
  )
  xdp_embedded += custom_target(name + '.h',
    input: object,
    output: name + '.h',
    command: [find_program('xxd'), '-i', '-n', name, '@INPUT@', '@OUTPUT@'],
  )
endforeach

dataplane_sources = files(
  'base/big_buffer.c', 'base/control.c', 'base/eal.c', 'base/events.c', 'base/handoff.c', 'base/packet.c',
  'base/prefix_map.c', 'base/rcu.c', 'base/stages.c', 'base/thread.c',

  'port/ethdev.c', 'port/gro.c', 'port/gso.c', 'port/offloads.c', 'port/packet_socket.c',
  'port/port.c', 'port/setup.c', 'port/tap.c', 'port/tap_io.c', 'port/udp.c', 'port/xdp.c',
  'port/xdp_link.c', 'port/xsk.c', 'port/xsk_queue.c',

  'link/echo_input.c', 'link/echo_tag.c', 'link/filler.c', 'link/flow_count.c', 'link/link_test.c', 'link/link.c', 'link/links.c',
  'link/output.c', 'link/repair_input.c', 'link/repair_output.c', 'link/shaper.c',

  'mesh/input.c', 'mesh/join.c', 'mesh/pathset.c', 'mesh/payload.c', 'mesh/relay.c',
  'mesh/split.c', 'mesh/to_control.c',

  'crypto/cipher.c', 'crypto/open.c', 'crypto/peers.c', 'crypto/seal.c', 'crypto/session.c',

  'bond/bonding.c', 'bond/divert.c', 'bond/numbered.c', 'bond/receivers.c', 'bond/senders.c',
  'bond/tcp_path.c', 'bond/status.c',

  'subscriber/hosts.c', 'subscriber/plans.c', 'subscriber/subscribers.c', 'subscriber/usage.c',

  'ip/edge_input.c', 'ip/egress.c', 'ip/fib.c', 'ip/flow.c', 'ip/fragments.c', 'ip/gateways.c',
  'ip/icmp.c', 'ip/ingress.c', 'ip/label.c', 'ip/mesh_prefixes.c', 'ip/mss.c',
  'ip/pending.c', 'ip/rules.c', 'ip/screen.c', 'ip/steer.c',

  'kernel/braid0.c', 'kernel/detours.c', 'kernel/edge_hosts.c', 'kernel/exceptions.c',
  'kernel/input.c', 'kernel/merge.c', 'kernel/mirror.c',
  'kernel/mailbox.c', 'kernel/own_routes.c', 'kernel/rib.c', 'kernel/routes.c', 'kernel/trie.c',
  'kernel/ifaces.c', 'kernel/next_hops.c',

  'tunnel/bypass.c', 'tunnel/dial.c', 'tunnel/handshake.c', 'tunnel/input.c', 'tunnel/classify.c',
  'tunnel/output.c', 'tunnel/resolver.c', 'tunnel/peers.c', 'tunnel/session.c', 'tunnel/socket.c',
  'tunnel/tunnel.c',

  'commands.c', 'reload.c', 'slow.c', 'worker.c',
)

# One frame is read as several kinds of header. The experimental calls are IPv4 fragmentation
# and the RCU defer queue.
packet_args = ['-fno-strict-aliasing', '-fvisibility=hidden', '-DALLOW_EXPERIMENTAL_API']

# DPDK's headers declare every x86 intrinsic, which takes half of a file's compile time. These
# leave out all beyond SSE4.2, if this DPDK does without them.
few_intrinsics = cc.get_id() == 'clang' ? ['-D__SCE__'] : [
  '-D_X86INTRIN_H_INCLUDED', '-D_IMMINTRIN_H_INCLUDED', '-includex86gprintrin.h', '-includenmmintrin.h']
if cc.compiles('#include <rte_ethdev.h>\n#include <rte_lpm.h>\n#include <rte_memcpy.h>',
               args: ['-D_GNU_SOURCE', '-Werror=implicit-function-declaration', few_intrinsics],
               dependencies: dpdk, name: 'DPDK with few intrinsics')
  packet_args += few_intrinsics
endif

dataplane_needs = [common, channel, dpdk, libbpf, libmnl, dependency('libxdp'), dependency('threads'),
                   noise, dependency('libcares'),
                   sodium, cc.find_library('IPSec_MB', has_headers: 'intel-ipsec-mb.h')]
dataplane = declare_dependency(
  compile_args: packet_args,
  dependencies: dataplane_needs,
  link_with: static_library('dataplane', dataplane_sources, xdp_embedded,
                            c_args: packet_args, dependencies: dataplane_needs),
)
