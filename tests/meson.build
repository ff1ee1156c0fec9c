test_programs = []
cmocka = dependency('cmocka', required: get_option('tests'))
if not cmocka.found()
  subdir_done()
endif

foreach file, needs : {
  'channel': channel,
  'core/backup': virtual_network,
  'core/core': virtual_network,
  'core/link_health': core,
  'core/lossy_paths': core,
  'core/identity': [virtual_network, declare_dependency(link_args: '-Wl,--wrap=core_create')],
  'core/message': core,
  'core/policies': core,
  'core/redistribute': [virtual_network, declare_dependency(link_args: '-Wl,--wrap=core_create')],
  'core/searches': virtual_network,
  'core/sessions': core,
  'core/strands': core,
  'core/survey': [virtual_network, declare_dependency(link_args: '-Wl,--wrap=core_create')],
  'cuts': cuts,
  'dataplane/prefix_map': [dataplane],
  'dataplane/bonds': [dataplane, declare_dependency(link_args: '-Wl,--wrap=randombytes_buf')],
  'dataplane/crypto': dataplane,
  'dataplane/echo_tag': dataplane,
  'dataplane/ethdev': [dataplane, declare_dependency(
    link_args: '-Wl,--wrap=clock_gettime,--wrap=rte_eth_dev_callback_register,--wrap=rte_eth_stats_get')],
  'dataplane/links': dataplane,
  'dataplane/pieces': dataplane,
  'dataplane/relay': dataplane,
  'dataplane/released_sessions': dataplane,
  'dataplane/rules': dataplane,
  'dataplane/shortcuts': dataplane,
  'dataplane/super_packets': dataplane,
  'dataplane/tunnel': dataplane,
  'shaping/flood': dataplane,
  'shaping/output': dataplane,
  'shaping/shaper': dataplane,
  'history': history,
  'label_limit': declare_dependency(sources: '../controlplane/http/label_limit.c'),
  'link/capacity': [],
  'link/echo': [],
  'link/fq_codel': [],
  'link/monitor': [],
  'link/repair': medium,
  'medium': medium,
  'nl80211': nl80211,
  'path/bloom': [],
  'path/flows': [],
  'path/pins': [],
  'path/reorder': [],
  'released': keyfile,
  'replay': dependency('threads'),
  'tcp_ack': [],
  'text': [],
  'wire': [],
}
  name = import('fs').name(file)
  source = 'unit' / import('fs').parent(file) / 'test_@0@.c'.format(name)
  test(name, executable('test_' + name, source, dependencies: [cmocka, common, needs]),
       timeout: 300, workdir: meson.current_source_dir())
endforeach

test_programs += executable('hostile_peer', 'sanitised/hostile_peer.c',
                            dependencies: [common, channel])

executable('bench_bonding', 'bench/bonding.c', dependencies: dataplane)
executable('bench_sealing', 'bench/sealing.c', dependencies: dataplane)
shared_module('bench_card', 'bench/card.c', name_prefix: '', include_directories: root,
              c_args: ['-mavx2', '-fno-strict-aliasing'], dependencies: dpdk)

# Only a ThreadSanitizer build links this. Building it always gives clang-tidy its flags.
static_library('visible_pool', 'sanitised/visible_pool.c', dependencies: dataplane)

if get_option('fuzz')
  foreach name, needs : {'bond': common,
                         'config': virtual_network, 'control': virtual_network,
                         'echo_tag': dataplane, 'handshake': core,
                         'header': virtual_network, 'identity': core,
                         'repair': virtual_network, 'sealed': dataplane, 'tunnel': dataplane,
                         'super_packet': dataplane, 'survey': virtual_network,
                         'tcp_ack': common}
    executable('fuzz_' + name, 'fuzz/fuzz_@0@.c'.format(name), dependencies: needs,
               link_args: '-fsanitize=fuzzer')
  endforeach
endif
