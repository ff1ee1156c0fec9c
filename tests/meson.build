cmocka = dependency('cmocka', required: get_option('tests'))
if not cmocka.found()
  subdir_done()
endif

foreach name, needs : {
  'capacity': [], 'channel': channel, 'core': virtual_network, 'echo': [], 'flows': [],
  'fq_codel': [], 'message': core, 'nl80211': nl80211, 'policies': core, 'rules': dataplane,
  'bloom': [], 'medium': medium, 'monitor': [], 'released': keyfile, 'wire': [],
}
  test(name, executable('test_' + name, 'unit/test_@0@.c'.format(name),
                        dependencies: [cmocka, common, needs]),
       timeout: 300, workdir: meson.current_source_dir())
endforeach

if get_option('fuzz')
  foreach name : ['config', 'control', 'header']
    executable('fuzz_' + name, 'fuzz/fuzz_@0@.c'.format(name), dependencies: virtual_network,
               link_args: '-fsanitize=fuzzer')
  endforeach
endif
