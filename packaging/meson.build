directories = {
  'bindir': get_option('prefix') / get_option('bindir'),
  'sbindir': get_option('prefix') / get_option('sbindir'),
}
datadir = get_option('datadir')

foreach unit : ['braid-controlplane.service', 'braid-dataplane.service', 'braid-pci.service']
  configure_file(input: 'systemd' / unit + '.in', output: unit, configuration: directories,
                 install_dir: get_option('unitdir'))
endforeach
fs = import('fs')
install_data('systemd/90-braid.rules',
             install_dir: fs.parent(fs.parent(get_option('unitdir'))) / 'udev/rules.d')
install_data('../debian/braid.sysusers', rename: 'braid.conf', install_dir: 'lib/sysusers.d')

completions = datadir / 'bash-completion/completions'
install_data('completion/braidctl', install_dir: completions)
radio_program = is_variable('radio') ? ['braid-radio'] : []
radio_page = is_variable('radio') ? ['braid-radio.1'] : []
foreach program : radio_program + ['braid-controlplane', 'braid-dataplane', 'braid-lab', 'braid-sim']
  install_symlink(program, pointing_to: 'braidctl', install_dir: completions)
endforeach

scdoc = find_program('scdoc', required: false)
manual_pages = []
foreach page : scdoc.found() ? ['braid-controlplane.8', 'braid-dataplane.8', 'braid-lab.1',
                                'braid-sim.1', 'braid.json.5', 'braidctl.1'] + radio_page : []
  manual_pages += custom_target(
    page, input: '../docs/man' / page + '.scdoc', output: page, command: scdoc,
    feed: true, capture: true, install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
endforeach

install_subdir('../config', install_dir: datadir / 'braid', strip_directory: true)
install_subdir('../pktgen-scripts', install_dir: datadir / 'braid', exclude_directories: '__pycache__')
install_subdir('../docs', install_dir: datadir / 'doc/braid', strip_directory: true,
               exclude_directories: 'man')
install_data('../tools/wireshark/braid.lua', install_dir: get_option('libdir') / 'wireshark/plugins')
