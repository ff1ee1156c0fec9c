project('braid', 'c',
  version: '0.3.0',
  license: 'BSD-3-Clause',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'warning_level=2',
                    'buildtype=debugoptimized', 'optimization=3', 'b_ndebug=false', 'b_pie=true'],
)

cc = meson.get_compiler('c')

# SSE4.2 is the baseline of Debian's DPDK too.
add_project_arguments('-D_GNU_SOURCE', '-DBRAID_VERSION="@0@"'.format(meson.project_version()),
  '-march=corei7', '-mtune=generic', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla',
  '-Wno-missing-field-initializers', cc.get_supported_arguments('-Wno-format-truncation'), language: 'c')

# What lets ThreadSanitizer see how DPDK hands things from one thread to another.
thread_sanitiser_sources = []
if get_option('b_sanitize') == 'thread'
  thread_sanitiser_sources = files('tests/sanitised/visible_pool.c')
  add_project_arguments('-include', meson.project_source_root() / 'tests/sanitised/visible_rings.h',
                        language: 'c')
endif

dpdk = dependency('libdpdk', version: '>= 22.11', include_type: 'system')
jansson = dependency('jansson')
libm = cc.find_library('m')
libmnl = dependency('libmnl')
sodium = dependency('libsodium')

# A header is included by its path from here, which shows the layer that it belongs to.
root = include_directories('.')

subdir('common')
subdir('common/map')
subdir('dataplane')
subdir('controlplane')
subdir('tools')
subdir('tests')
subdir('packaging')

programs = [
  executable('braid-dataplane', 'dataplane/main.c', thread_sanitiser_sources,
             dependencies: dataplane, install: true, install_dir: get_option('sbindir')),
  executable('braid-controlplane', dependencies: controlplane, install: true,
             install_dir: get_option('sbindir')),
  executable('braidctl', dependencies: ctl, install: true),
  executable('braid-emulator', dependencies: emulator, install: true,
             install_dir: get_option('libexecdir') / 'braid'),
  custom_target('braid-lab', input: lab_sources, output: 'braid-lab',
                command: [find_program('/usr/bin/python3', 'python3'), '@INPUT0@', '@OUTPUT@'],
                build_by_default: true, install: true, install_dir: get_option('bindir'),
                install_mode: 'rwxr-xr-x'),
]

# Enough to run real nodes, without the simulators.
alias_target('planes', programs, test_programs)

programs += [
  executable('braid-sim', dependencies: sim, install: true),
  executable('braid-simulator', dependencies: simulator, export_dynamic: true, install: true,
             install_dir: get_option('libexecdir') / 'braid'),
]
foreach plane, module : simulated_planes
  programs += shared_module('simulated-' + plane, dependencies: module, name_prefix: '',
                            install: true, install_dir: get_option('libexecdir') / 'braid')
endforeach


# What the tests run, but for braid-radio, which is slow to build.
alias_target('nodes', programs, manual_pages)

if is_variable('radio')
  # The time goes in ns-3's libraries, and its headers are slow to compile.
  programs += executable('braid-radio', dependencies: radio, install: true,
                         cpp_args: ['-O1', '-g1'], override_options: 'cpp_std=gnu++17')
endif

# All but the unit tests and the benchmarks.
alias_target('programs', programs, manual_pages)
