# Debian's pkg-config files for ns-3 name libraries that do not exist, so they are not used.
wanted = get_option('radio')
if not add_languages('cpp', required: wanted, native: false)
  subdir_done()
endif
cxx = meson.get_compiler('cpp')
ns3 = []
foreach name : ['core', 'network', 'mobility', 'propagation', 'wifi', 'internet', 'traffic-control',
                'aodv', 'dsr', 'olsr']
  ns3 += cxx.find_library('ns3-' + name, required: wanted)
  if not ns3[-1].found()
    subdir_done()
  endif
endforeach

scenarios = []
foreach name : ['bmsr-grid', 'interference-pairs', 'lbdsrm-mobile', 'lble-sparse', 'wcett-lb-gateways']
  text = import('fs').read('../../config/scenarios' / name + '.json')
  scenarios += '{"@0@", "@1@"},'.format(
    name, text.replace('\\', '\\\\').replace('"', '\\"').replace('\n', '\\n'))
endforeach
builtins = configure_file(input: 'builtins.c.in', output: 'builtins.c',
                          configuration: {'scenarios': '\n\t'.join(scenarios)})

radio = declare_dependency(
  sources: [builtins, files('adapter.cc', 'baselines.cc', 'experiment.cc', 'main.c', 'queue.cc',
                            'scenario.c',                            'station.c', 'station_ingress.c', 'station_links.c', 'traffic.cc',
                            'world.cc')],
  dependencies: [core, ns3],
)
