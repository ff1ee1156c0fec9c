common_sources = files(
  'address.c', 'bloom.c', 'buckets.c', 'capacity.c', 'columns.c', 'config.c', 'config_policy.c',
  'echo.c', 'fq_codel.c', 'hugepages.c', 'interface.c', 'json_field.c', 'json_file.c', 'ledger.c',
  'liveness.c', 'log.c', 'messages.c', 'mtu.c', 'options.c', 'path_choice.c', 'pins.c', 'policy_list.c',
  'service.c', 'table.c', 'text_file.c', 'util.c', 'wire.c',
)
common_needs = [jansson, libm, dependency('libsystemd')]
common = declare_dependency(
  include_directories: '.',
  dependencies: common_needs,
  link_with: static_library('common', common_sources, dependencies: common_needs),
)

# rte_ring is all of DPDK that the control plane uses, and it needs no EAL.
rte_ring = [dpdk.partial_dependency(compile_args: true, includes: true), cc.find_library('rte_ring')]
channel = declare_dependency(
  link_with: static_library('channel', 'channel.c', dependencies: [common, rte_ring]),
)
